"""The same batches on a Dask cluster.

Workers read the pictures from shared storage and send back rows. Only the client writes parts, so
a batch that Dask repeats after a worker's death cannot be written twice.
"""

import contextlib
import functools
import pickle
import time
from collections.abc import Callable, Iterator
from typing import Any

from bpcfast._version import __version__
from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.tasks import Batch, Work
from bpcfast.lots.workers import Workers

_PATIENCE = 60  # seconds without any worker
_SPOT_CHECKS = 2  # items of each batch


def _do_shard(work: bytes, digests: list[str | None], version: str) -> Batch:
    """The work comes pickled, or the scheduler would open the pack and the key as well."""
    if version != __version__:
        raise BpcfastError(f"a worker has bpcfast {__version__}, and the client has {version}")
    task, shard = pickle.loads(work)
    pairs = zip(digests, shard.spot_check(_SPOT_CHECKS), strict=True)
    if any(clients not in (None, ours) for clients, ours in pairs):
        raise BpcfastError("a worker's templates or captures are not the client's")
    return task.do(shard, range(len(shard)))._replace(names=None, cutouts=())


@contextlib.contextmanager
def cluster_workers(task: Work, lot: Lot, address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise BpcfastError("--scheduler needs the dask extra: install bpcfast[dask]") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BpcfastError(
            f"cannot reach the Dask scheduler at {address}: {cause(error)}. Check that it runs."
        ) from None

    @contextlib.contextmanager
    def failing_plainly() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise BpcfastError(
                f"the cluster at {address} failed: {cause(error)}. Repair it, and pass --resume."
            ) from None

    @functools.lru_cache(maxsize=1)
    def threads_in(second: int) -> int:
        return sum(client.nthreads().values())

    def count() -> int:
        with failing_plainly():
            return max(threads_in(int(time.monotonic())), 1)

    def wait(future: Any) -> Batch:
        with failing_plainly():
            while True:
                try:
                    return future.result(timeout=5)
                except TimeoutError:
                    client.wait_for_workers(1, timeout=_PATIENCE)

    def submit(items: range) -> Callable[[], Batch]:
        shard = lot.shard(items)
        work, digests = pickle.dumps((task, shard)), shard.spot_check(_SPOT_CHECKS)
        with failing_plainly():
            future = client.submit(_do_shard, work, digests, __version__, pure=False)
        return functools.partial(wait, future)

    with client:
        yield Workers(submit=submit, count=count, seconds=1.0)
