"""A lot, batch by batch. Workers read, decode and score while the caller writes, in order."""

import contextlib
import queue
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from bpcfast.kernels.threads import thread_count
from bpcfast.lots import processes
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.tasks import Batch, Work
from bpcfast.scoring.enrolment.grains import BATCH

_LAST_BATCHES = 8  # they are up to so many times smaller, so that all workers finish together


@dataclass(frozen=True)
class Workers:
    submit: Callable[[range], Callable[[], Batch]]  # starts a batch; the result waits for it
    count: Callable[[], int]
    seconds: float  # that a batch should take


@contextlib.contextmanager
def local_workers(task: Work, lot: Lot) -> Iterator[Workers]:
    """Processes where they repay their start: threads take turns at the Python of each item."""
    count, idle = thread_count(task.options.threads), queue.SimpleQueue[processes.Worker]()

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

    children = processes.start(task, lot, count)
    cores, count = thread_count(None), len(children) or count
    spare = children[cores:]  # they can only hide slow storage, so they rest until that shows
    pool = ThreadPoolExecutor(count)
    try:
        for worker in children[:cores]:
            idle.put(worker)
        yield Workers(
            submit=lambda items: pool.submit(do, items).result,
            count=lambda: count - len(spare),
            seconds=0.2,
        )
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
