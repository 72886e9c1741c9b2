"""The service's worker processes, in two pools, so that no large picture holds up a small one.

A picture that crashes or stalls a worker costs nothing but its own verdict.
"""

import asyncio
import contextlib
import functools
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.lots import child
from bpcfast.reasons import Reason
from bpcfast.service.messages import CROP, SMALL, Request, SizeLimit
from bpcfast.service.products.answering import Answer, Products

_ATTEMPTS = 2  # the first may meet a worker that something else has killed
_FATAL = Unreadable(
    "it could not be processed: the worker crashed on it, ran out of memory, or took too long. "
    "Send a smaller picture, or another format",
    Reason.ERROR,
)


class _Kind(NamedTuple):
    size: SizeLimit | None
    patience: float  # seconds for one picture
    niceness: int


class _Order(NamedTuple):
    request: Request | None  # None only makes it close its files
    products: dict[str, bytes] | None  # pickled, if they are not those that the worker has


@functools.lru_cache(maxsize=1)
def _pickled(products: Products) -> dict[str, bytes]:
    """On the loop's thread, which fills their caches; and apart, since one may fail to open."""
    return {product.name: child.pickled(product) for product in products}


class _Clerk:
    """What a worker runs."""

    def __init__(self, size: SizeLimit | None, products: Products) -> None:
        self._size, self._products = size, products
        self._unopened: dict[str, bytes] = {}

    def _open_the_rest(self) -> None:
        opened = dict(self._products.by_name)
        for name in list(self._unopened):
            with contextlib.suppress(BpcfastError):
                opened[name] = pickle.loads(self._unopened[name])
                del self._unopened[name]
        self._products = Products(opened)

    def __call__(self, order: _Order) -> Answer | None:
        if order.products is not None or order.request is None:
            self._products.close()
        if order.products is not None:
            self._products, self._unopened = Products({}), order.products
        if order.request is None:
            return None
        if self._unopened:
            self._open_the_rest()
        if order.request.model in self._unopened:
            return Answer([], failure="a worker cannot read the templates")
        if self._size is None:
            return self._products.answer(order.request)
        return self._products.answer_if(self._size, order.request)


class _Pool:
    def __init__(
        self, kind: _Kind, count: int, products: Products, forked: list[child.Child] | None
    ) -> None:
        """Its workers are forked if it is told those that have been, and it adds them there."""
        self._kind, self._workers = kind, dict[child.Child, Products]()  # with what each has
        self._idle = asyncio.LifoQueue[child.Child]()  # the latest has the warmest caches
        self._threads = ThreadPoolExecutor(count)  # each waits for a worker
        for _ in range(count):
            self._idle.put_nowait(self._started(products, forked))

    def _started(self, products: Products, forked: list[child.Child] | None) -> child.Child:
        worker = child.Child(_Clerk(self._kind.size, products), forked)
        self._workers[worker] = products
        if forked is not None:
            forked.append(worker)
        with contextlib.suppress(AttributeError, OSError):  # not every system has priorities
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, worker.pid, own + self._kind.niceness)
        return worker

    def _replacement(self, worker: child.Child) -> child.Child:
        new = self._started(Products({}), None)
        del self._workers[worker]
        worker.kill()
        worker.close()
        return new

    async def _ask(self, worker: child.Child, order: _Order) -> Answer | None:
        loop = asyncio.get_running_loop()
        deadline = loop.call_later(self._kind.patience, worker.kill)
        try:
            return await loop.run_in_executor(self._threads, worker.ask, order)
        finally:
            deadline.cancel()

    async def answer(self, request: Request, products: Products) -> Answer | None:
        worker = await self._idle.get()
        try:
            for _ in range(_ATTEMPTS):
                news = None if self._workers[worker] is products else _pickled(products)
                self._workers[worker] = products
                try:
                    return await self._ask(worker, _Order(request, news))
                except child.Died:
                    worker = self._replacement(worker)
            return products.unreadable(request, _FATAL)
        finally:
            self._idle.put_nowait(worker)

    async def let_go(self) -> None:
        idle = [self._idle.get_nowait() for _ in range(self._idle.qsize())]
        while idle:
            with contextlib.suppress(child.Died):
                await self._ask(idle[-1], _Order(None, None))
            self._idle.put_nowait(idle.pop())

    def warm_up(self, requests: list[Request]) -> None:
        for worker in self._workers:
            for request in (*requests, None):
                worker.ask(_Order(request, None))

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()


class Pools:
    """Make it before any thread, socket or journal is opened, which a fork would inherit."""

    def __init__(self, products: Products, workers: int) -> None:
        forked = list[child.Child]() if child.can_fork() else None
        self._quick = _Pool(_Kind(SMALL, 120, 0), workers, products, forked)
        self._slow = _Pool(_Kind(None, 1800, 10), max(workers // 2, 1), products, forked)

    def warm_up(self, requests: list[Request]) -> None:
        try:
            self._quick.warm_up(requests)
            self._slow.warm_up(requests)
        except child.Died:
            raise BpcfastError("a worker process could not start. Pass fewer --threads.") from None

    @staticmethod
    def answer_if_crop(request: Request, products: Products) -> Answer | None:
        """Here and now: the way to a worker and back takes longer than a crop's verdict."""
        locates = products[request.model].task.preprocessing.locate
        is_crop = not locates and request.picture.fits(CROP)
        return products.answer_if(CROP, request) if is_crop else None

    async def answer_if_small(self, request: Request, products: Products) -> Answer | None:
        return await self._quick.answer(request, products) if request.picture.fits(SMALL) else None

    async def answer_large(self, request: Request, products: Products) -> Answer:
        answer = await self._slow.answer(request, products)
        assert answer is not None
        return answer

    async def let_go(self) -> None:
        """Idle workers close their files. SQLite cannot read one anew while any holds it open."""
        await self._quick.let_go()
        await self._slow.let_go()

    def close(self) -> None:
        self._quick.close()
        self._slow.close()
