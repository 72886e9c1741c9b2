"""A lot, batch by batch. Workers read, decode and score while the caller writes, in order."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa

from bpcfast.kernels.threads import thread_count
from bpcfast.lots.lot import Lot
from bpcfast.scoring import results
from bpcfast.scoring.model import Model
from bpcfast.scoring.observation import Hint

Timed = tuple[pa.Table, float]


@dataclass(frozen=True, eq=False)
class Task:
    """What is done to every item, here or on a cluster."""

    model: Model
    hint: Hint = None
    counts: bool = False

    def judge(self, lot: Lot, items: range) -> Timed:
        start = time.perf_counter()
        return self.model.judge(lot, items, self.hint, self.counts), time.perf_counter() - start

    def label(self, lot: Lot, items: range, judged: pa.Table) -> pa.Table:
        extra = None if lot.extra is None else lot.extra.slice(items.start, len(items))
        return results.labelled(self.model, judged, lot.labels(items), extra)

    def table(self, lot: Lot, items: range) -> pa.Table:
        return self.label(lot, items, self.judge(lot, items)[0])

    def schema(self, lot: Lot) -> pa.Schema:
        """It says how many items the lot has, so that a cut stream cannot pass for whole."""
        schema = self.table(lot, range(0)).schema
        sizes = {results.ITEMS: str(len(lot)), results.LEFT_OUT: str(len(lot.left_out))}
        return schema.with_metadata(schema.metadata | sizes)


@dataclass(frozen=True)
class Workers:
    submit: Callable[[range], Callable[[], Timed]]  # starts a batch; the result waits for it
    count: Callable[[], int]
    seconds: float  # that a batch should take
    largest: int  # items of a batch


@contextlib.contextmanager
def local_workers(task: Task, lot: Lot, threads: int | None) -> Iterator[Workers]:
    count = thread_count(threads)
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(
            lambda items: pool.submit(task.judge, lot, items).result, lambda: count, 0.2, 512
        )
    finally:
        pool.shutdown(cancel_futures=True)


def batches(task: Task, lot: Lot, start: int, workers: Workers) -> Iterator[pa.Table]:
    """The results from item `start` on. Batches follow the pace; results do not depend on them."""
    pending: deque[tuple[range, Callable[[], Timed]]] = deque()
    size = 4
    while start < len(lot) or pending:
        count = workers.count()
        while start < len(lot) and len(pending) < 2 * count:
            share = max((len(lot) - start) // count, 32)  # so that all finish together
            items = range(start, min(start + min(size, share), len(lot)))
            pending.append((items, workers.submit(items)))
            start = items.stop
        items, result = pending.popleft()
        judged, seconds = result()
        size = max(
            1, min(int(workers.seconds * len(items) / (seconds + 1e-9)), 4 * size, workers.largest)
        )
        yield task.label(lot, items, judged)
