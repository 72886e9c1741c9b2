"""A lot, batch by batch. Workers read, decode and score while the caller writes, in order.

A worker process that was forked has the lot; a new Python is sent each batch of it.
"""

import contextlib
import functools
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.kernels.threads import thread_count
from bpcfast.lots import child
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.tasks import Batch, Work
from bpcfast.scoring.enrolment.grains import BATCH

_REPAYS_A_FORK, _REPAYS_A_START = 0.015, 2.0  # seconds of work for each process
_BEYOND_THE_CORES = 0.5  # likewise for further ones, which can only hide slow storage
_SCHEDULING_DELAY = 0.02  # seconds that any process may be kept waiting
_LAST_BATCHES = 8  # they are up to so many times smaller, so that all workers finish together


class _Reply(NamedTuple):
    batch: Batch | Exception | None  # None if the process cannot open what it was sent
    busy_seconds: float = 0.0


def _reply(do: Callable[[range], Batch], items: range) -> _Reply:
    start = time.process_time()
    try:
        return _Reply(do(items), time.process_time() - start)
    except Exception as error:
        return _Reply(error)


def _reply_to_shard(request: bytes) -> _Reply:
    try:
        task, shard = pickle.loads(request)
    except Exception:
        return _Reply(None)
    return _reply(lambda items: task.do(shard, items)._replace(names=None), range(len(shard)))


class Worker(child.Child):
    def __init__(self, task: Work, lot: Lot, others: "list[Worker] | None") -> None:
        self._task, self._lot = task, lot
        self.mostly_waited = False  # in its last batch
        of_the_lot = functools.partial(_reply, functools.partial(task.do, lot))
        super().__init__(_reply_to_shard if others is None else of_the_lot, others)

    def do(self, items: range) -> Batch:
        """What the process cannot take on is done in this thread."""
        request = items if self.is_forked else child.pickled((self._task, self._lot.shard(items)))
        try:
            batch, busy = self.ask(request) if self.is_ready else _Reply(None)
        except child.Died:
            raise BpcfastError(
                "a worker process has died, perhaps for want of memory. Pass fewer --threads."
            ) from None
        if batch is None:
            return self._task.do(self._lot, items)
        if isinstance(batch, Exception):
            raise batch
        self.mostly_waited = batch.seconds > 2 * busy + _SCHEDULING_DELAY
        return batch


def start_processes(task: Work, lot: Lot, wanted: int) -> list[Worker]:
    """Up to so many; or none, where threads will do as well."""
    forks, seconds = child.can_fork(), len(lot) * task.seconds_per_item()
    repaid = seconds / (_REPAYS_A_FORK if forks else _REPAYS_A_START)
    count = int(min(wanted, len(lot), repaid, max(thread_count(None), seconds / _BEYOND_THE_CORES)))
    if count < 2 or not (forks or child.can_start_python()):
        return []
    task.warm_up(lot)
    children: list[Worker] = []
    with contextlib.suppress(OSError):  # the system allows no more
        for _ in range(count):
            children.append(Worker(task, lot, children if forks else None))
    return children


@dataclass(frozen=True)
class Workers:
    submit: Callable[[range], Callable[[], Batch]]  # starts a batch; the result waits for it
    count: Callable[[], int]
    seconds: float  # that a batch should take


@contextlib.contextmanager
def local_workers(task: Work, lot: Lot) -> Iterator[Workers]:
    """Processes where they repay their start: threads take turns at the Python of each item."""
    count, idle = thread_count(task.options.threads), queue.SimpleQueue[Worker]()

    def do(items: range) -> Batch:
        if not children:
            return task.do(lot, items)
        worker = idle.get()
        try:
            return worker.do(items)
        finally:
            idle.put(worker)
            if worker.mostly_waited:
                with contextlib.suppress(IndexError):
                    idle.put(spare.pop())

    def submit(items: range) -> Callable[[], Batch]:
        """A single worker would only take turns with the caller."""
        return pool.submit(do, items).result if count > 1 else functools.partial(do, items)

    children = start_processes(task, lot, count)
    cores, count = thread_count(None), len(children) or count
    spare = children[cores:]  # they can only hide slow storage, so they rest until that shows
    pool = ThreadPoolExecutor(count)
    try:
        for worker in children[:cores]:
            idle.put(worker)
        yield Workers(submit, count=lambda: count - len(spare), seconds=0.2)
    finally:
        for worker in children:
            worker.kill()
        pool.shutdown(cancel_futures=True)
        for worker in children:
            worker.close()


def batches(task: Work, lot: Lot, start: int, workers: Workers) -> Iterator[tuple[range, Batch]]:
    """From item `start` on. They follow the pace, and results do not depend on them.

    None crosses a multiple of `BATCH`, so that the same prints are signed together at any pace.
    """
    pending: deque[tuple[range, Callable[[], Batch]]] = deque()
    size = task.first_batch
    while start < len(lot) or pending:
        count = workers.count()
        while start < len(lot) and len(pending) < 2 * count:
            share = max((len(lot) - start) // (2 * count), size // _LAST_BATCHES, 1)
            items = range(start, min(start + min(size, share, BATCH - start % BATCH), len(lot)))
            pending.append((items, workers.submit(items)))
            start = items.stop
        items, result = pending.popleft()
        batch = result()
        at_this_pace = int(workers.seconds * len(items) / (batch.seconds + 1e-9))
        size = max(1, min(at_this_pace, 4 * size, BATCH))
        yield items, batch
