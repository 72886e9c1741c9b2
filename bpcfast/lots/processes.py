"""Worker processes for a lot. A forked one has the lot; a new Python is sent each batch of it."""

import contextlib
import functools
import pickle
import time
from collections.abc import Callable
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.kernels.threads import thread_count
from bpcfast.lots import child
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.tasks import Batch, Work

_REPAYS_A_FORK, _REPAYS_A_START = 0.015, 2.0  # seconds of work for each process
_BEYOND_THE_CORES = 0.5  # likewise for further ones, which can only hide slow storage
_SCHEDULING_DELAY = 0.02  # seconds that any process may be kept waiting


class _Outcome(NamedTuple):
    batch: Batch | Exception | None  # None if the process cannot open what it was sent
    busy_seconds: float = 0.0


def _outcome(do: Callable[[range], Batch], items: range) -> _Outcome:
    start = time.process_time()
    try:
        return _Outcome(do(items), time.process_time() - start)
    except Exception as error:
        return _Outcome(error)


def _outcome_of_shard(request: bytes) -> _Outcome:
    try:
        task, shard = pickle.loads(request)
    except Exception:
        return _Outcome(None)
    return _outcome(lambda items: task.do(shard, items)._replace(names=None), range(len(shard)))


class Worker(child.Child):
    def __init__(self, task: Work, lot: Lot, others: "list[Worker] | None") -> None:
        self._task, self._lot = task, lot
        self.mostly_waited = False  # in its last batch
        of_the_lot = functools.partial(_outcome, functools.partial(task.do, lot))
        super().__init__(_outcome_of_shard if others is None else of_the_lot, others)

    def do(self, items: range) -> Batch:
        """What the process cannot take on is done in this thread."""
        request = items if self.is_forked else child.pickled((self._task, self._lot.shard(items)))
        try:
            batch, busy = self.ask(request) if self.is_ready else _Outcome(None)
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


def start(task: Work, lot: Lot, wanted: int) -> list[Worker]:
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
