"""The service's worker processes, in two lanes, so that no large picture holds up a small one.

A picture that crashes or stalls a worker costs nothing but its own verdict.
"""

import asyncio
import contextlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.lots import child
from bpcfast.reasons import Reason
from bpcfast.service.messages import CROP, SMALL, Request
from bpcfast.service.station import Answer, Stations

_ATTEMPTS = 2  # the first may meet a worker that something else has killed
_FATAL = Unreadable(
    "it could not be processed: the worker crashed on it, ran out of memory, or took too long. "
    "Send a smaller picture, or another format",
    Reason.ERROR,
)


class _Kind(NamedTuple):
    answer: Callable[[Request], Answer | None]
    patience: float  # seconds for one picture
    niceness: int


class _Lane:
    def __init__(self, kind: _Kind, count: int, forked: list[child.Child] | None) -> None:
        """Its workers are forked if it is told those that have been, and it adds them there."""
        self._kind, self._workers = kind, list[child.Child]()
        self._idle = asyncio.LifoQueue[child.Child]()  # the latest has the warmest caches
        self._threads = ThreadPoolExecutor(count)  # each waits for a worker
        for _ in range(count):
            self._idle.put_nowait(self._started(forked))

    def _started(self, forked: list[child.Child] | None) -> child.Child:
        worker = child.Child(self._kind.answer, forked)
        self._workers.append(worker)
        if forked is not None:
            forked.append(worker)
        with contextlib.suppress(AttributeError, OSError):  # not every system has priorities
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, worker.pid, own + self._kind.niceness)
        return worker

    def _replacement(self, worker: child.Child) -> child.Child:
        new = self._started(None)
        self._workers.remove(worker)
        worker.kill()
        worker.close()
        return new

    async def _ask(self, worker: child.Child, request: Request) -> Answer | None:
        loop = asyncio.get_running_loop()
        deadline = loop.call_later(self._kind.patience, worker.kill)
        try:
            return await loop.run_in_executor(self._threads, worker.ask, request)
        finally:
            deadline.cancel()

    async def answer(self, request: Request) -> Answer | None:
        """Raises `child.Died` if every attempt ends its worker."""
        worker = await self._idle.get()
        try:
            for _ in range(_ATTEMPTS):
                try:
                    return await self._ask(worker, request)
                except child.Died:
                    worker = self._replacement(worker)
            raise child.Died
        finally:
            self._idle.put_nowait(worker)

    def warm_up(self, requests: list[Request]) -> None:
        for worker in self._workers:
            for request in requests:
                worker.ask(request)

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()


class Lanes:
    """Make it before any thread, socket or journal is opened, which a fork would inherit."""

    def __init__(self, stations: Stations, workers: int) -> None:
        self._stations, forked = stations, list[child.Child]() if child.can_fork() else None
        self._quick = _Lane(_Kind(partial(stations.answer_if, SMALL), 120, 0), workers, forked)
        self._slow = _Lane(_Kind(stations.answer, 1800, 10), max(workers // 2, 1), forked)

    def warm_up(self, requests: list[Request]) -> None:
        try:
            self._quick.warm_up(requests)
            self._slow.warm_up(requests)
        except child.Died:
            raise BpcfastError("a worker process could not start. Pass fewer --threads.") from None

    async def _answer(self, lane: _Lane, request: Request) -> Answer | None:
        try:
            return await lane.answer(request)
        except child.Died:
            return self._stations[request.model].unreadable(request, _FATAL)

    def answer_if_crop(self, request: Request) -> Answer | None:
        """Here and now: the way to a worker and back takes longer than a crop's verdict."""
        if self._stations[request.model].task.preprocessing.locate or not request.picture.fits(
            CROP
        ):
            return None
        return self._stations.answer_if(CROP, request)

    async def answer_if_small(self, request: Request) -> Answer | None:
        return await self._answer(self._quick, request) if request.picture.fits(SMALL) else None

    async def answer_large(self, request: Request) -> Answer:
        answer = await self._answer(self._slow, request)
        assert answer is not None
        return answer

    def close(self) -> None:
        self._quick.close()
        self._slow.close()
