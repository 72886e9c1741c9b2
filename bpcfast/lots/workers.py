"""A lot, batch by batch. Workers read, decode and score while the caller writes, in order."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import pyarrow as pa

from bpcfast.kernels.threads import thread_count
from bpcfast.lots.inputs import labels
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.templates.store import Store
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import results
from bpcfast.scoring.model import Model, judge_items


class Judged(NamedTuple):
    table: pa.Table  # without the names of its items
    seconds: float


@dataclass(frozen=True, eq=False)
class Survey:
    """Reading the barcodes of every picture, here or on a cluster."""

    store: Store
    options: ReadOptions
    threads_a_picture: int = 1
    first_batch: ClassVar[int] = 1

    def judge(self, lot: Lot, items: range) -> Judged:
        start = time.perf_counter()
        table = labels.sightings(lot, items, self.store, self.threads_a_picture)
        return Judged(table, time.perf_counter() - start)

    def finish(self, lot: Lot, items: range, judged: pa.Table) -> pa.Table:
        return judged

    def schema(self, lot: Lot) -> pa.Schema:
        return labels.SIGHTINGS


@dataclass(frozen=True, eq=False)
class Task:
    """Judging every item, here or on a cluster."""

    model: Model
    options: ReadOptions
    counts: bool = False
    first_batch: ClassVar[int] = 4

    def judge(self, lot: Lot, items: range) -> Judged:
        start, alone = time.perf_counter(), replace(self.options, threads=1)  # batches are spread
        table = judge_items(self.model, lot, items, alone, self.counts)
        return Judged(table, time.perf_counter() - start)

    def finish(self, lot: Lot, items: range, judged: pa.Table) -> pa.Table:
        extra = None if lot.extra is None else lot.extra.slice(items.start, len(items))
        judged = lot.completed(items, judged)
        return results.finished_table(lot.names(items), judged, self.model.metadata, extra)

    def table(self, lot: Lot, items: range) -> pa.Table:
        return self.finish(lot, items, self.judge(lot, items).table)

    def schema(self, lot: Lot) -> pa.Schema:
        """It says how many items the lot has, so that a cut stream cannot pass for whole."""
        schema = self.table(lot, range(0)).schema
        sizes = {results.ITEMS: str(len(lot)), results.LEFT_OUT: str(len(lot.left_out))}
        return schema.with_metadata(schema.metadata | sizes)


Work = Survey | Task


@dataclass(frozen=True)
class Workers:
    submit: Callable[[range], Callable[[], Judged]]  # starts a batch; the result waits for it
    count: Callable[[], int]
    seconds: float  # that a batch should take
    largest: int  # items of a batch


@contextlib.contextmanager
def local_workers(task: Work, lot: Lot) -> Iterator[Workers]:
    count = thread_count(task.options.threads)
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(
            submit=lambda items: pool.submit(task.judge, lot, items).result,
            count=lambda: count,
            seconds=0.2,
            largest=512,
        )
    finally:
        pool.shutdown(cancel_futures=True)


def batches(task: Work, lot: Lot, start: int, workers: Workers) -> Iterator[pa.Table]:
    """The results from item `start` on. Batches follow the pace; results do not depend on them."""
    pending: deque[tuple[range, Callable[[], Judged]]] = deque()
    size = task.first_batch
    while start < len(lot) or pending:
        count = workers.count()
        while start < len(lot) and len(pending) < 2 * count:
            share = max((len(lot) - start) // count, 32)  # so that all finish together
            items = range(start, min(start + min(size, share), len(lot)))
            pending.append((items, workers.submit(items)))
            start = items.stop
        items, result = pending.popleft()
        judged, seconds = result()
        at_this_pace = int(workers.seconds * len(items) / (seconds + 1e-9))
        size = max(1, min(at_this_pace, 4 * size, workers.largest))
        yield task.finish(lot, items, judged)
