"""Between the event loop and the journal: no verdict leaves here until it is on disk."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from bpcfast.errors import cause
from bpcfast.scoring.drift import WINDOW
from bpcfast.service.journal.recording import Entry, Journal, Recorded
from bpcfast.service.monitor import Monitor
from bpcfast.service.request import Request
from bpcfast.service.rows import Row

T = TypeVar("T")
_SOURCE = "the journal"


class NotRecorded(Exception):
    """The journal has failed, so there is no answer."""


class Recorder:
    """One thread does all with the journal. What arrives during a commit shares the next one."""

    def __init__(self, journal: Journal, monitor: Monitor) -> None:
        self.journal, self._monitor = journal, monitor
        self._thread, self._waiting = ThreadPoolExecutor(1), deque[tuple[Entry, Future[Recorded]]]()

    async def start(self, models: list[str]) -> None:
        """Drift goes on from where the journal ends."""
        await self.call(self.journal.record_models)
        for model in models:
            self._monitor.follow(
                model, reversed(await self.call(self.journal.latest, model, WINDOW))
            )

    async def _result(self, future: Future[T]) -> T:
        try:
            return await asyncio.wrap_future(future)
        except sqlite3.Error as error:
            trouble = (
                f"the journal has failed, so no verdict is given: {cause(error)}. Check its disk"
            )
            self._monitor.note_trouble(_SOURCE, trouble)
            raise NotRecorded(trouble) from None

    async def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """A method of the journal. Raises `NotRecorded`, as the others here do."""
        return await self._result(self._thread.submit(method, *arguments))

    async def recorded(self, request: Request) -> Recorded | None:
        return None if request.key is None else await self.call(self.journal.recorded, request.key)

    def _commit_the_waiting(self) -> None:
        if not self._waiting:
            return
        entries, futures = zip(
            *(self._waiting.popleft() for _ in range(len(self._waiting))), strict=True
        )
        try:
            answers = self.journal.record(entries)
        except Exception as error:
            for future in futures:
                future.set_exception(error)
        else:
            for future, answer in zip(futures, answers, strict=True):
                future.set_result(answer)

    async def record(self, request: Request, rows: list[Row]) -> Recorded:
        drift, future = {"drift": self._monitor.warning(request.model)}, Future[Recorded]()
        future.set_running_or_notify_cancel()  # so that nothing can cancel it
        self._waiting.append((Entry(request, [row | drift for row in rows]), future))
        self._thread.submit(self._commit_the_waiting)
        recorded = await self._result(future)
        if recorded.is_new:
            self._monitor.note_trouble(_SOURCE, None)
            self._monitor.count(request.model, recorded.rows)
        return recorded

    async def try_again(self) -> None:
        """After a failure: find out whether the journal can be written by now."""
        if _SOURCE in self._monitor.troubles:
            await self.call(self.journal.record_models)
            self._monitor.note_trouble(_SOURCE, None)

    def close(self) -> None:
        self._thread.shutdown()
        self.journal.close()
