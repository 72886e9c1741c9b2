"""How many threads to use, and the one place that chooses between serial and `prange`."""

import functools
import math
import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels.compiler import memory

_IMPORTING_PROCESS = os.getpid()
_FEWEST_ITEMS_PER_THREAD, _MOST_WORKSPACES = 4, 4
_workspaces: Any = threading.local()


def cpu_quota(root: Path = Path("/sys/fs/cgroup")) -> float:
    """The cores that a container's control group (version 2 or 1) allows; `inf` if unlimited."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((root / f).read_text() for f in files).split())
        except (OSError, ValueError):
            continue
        if quota > 0:
            return quota / period
    return math.inf


@functools.cache
def _available() -> int:
    return math.ceil(min(numba.config.NUMBA_NUM_THREADS, cpu_quota()))


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the cores that this process may really use."""
    if threads is None:
        return _available()
    if threads < 1:
        raise BpcfastError(f"threads must be at least 1, not {threads}")
    return threads


def _may_use_prange() -> bool:
    # GNU OpenMP kills a forked child that enters a parallel region, and Numba's workqueue aborts
    # when two threads do. So only the main thread of the first process ever enters one.
    return (
        os.getpid() == _IMPORTING_PROCESS
        and multiprocessing.parent_process() is None
        and threading.current_thread() is threading.main_thread()
    )


def workspaces(shares: int, buffers: int, size: int) -> np.ndarray:
    """(shares, buffers, bytes) for this thread. The last few are kept for later calls."""
    kept, key = _workspaces.__dict__, (shares, buffers, size)
    if (found := kept.get(key)) is None:
        if len(kept) >= _MOST_WORKSPACES:
            kept.clear()
        found = kept[key] = memory.workspace(*key)
    return found


def run_kernel(
    kernels: tuple[Callable[..., int], Callable[..., int]],
    items: int,
    threads: int | None,
    buffers: tuple[int, int],
    arguments: tuple[Any, ...],
) -> int:
    """Run the serial or the parallel one on `(items, workspaces, *arguments)`.

    `buffers` is a number and a size.
    """
    serial, parallel = kernels
    shares = 1 if threads == 1 else min(thread_count(threads), items // _FEWEST_ITEMS_PER_THREAD)
    if shares < 2 or not _may_use_prange():
        return serial(items, workspaces(1, *buffers), *arguments)
    before = numba.get_num_threads()
    shares = min(shares, before)
    numba.set_num_threads(shares)
    try:
        return parallel(items, workspaces(shares, *buffers), *arguments)
    finally:
        numba.set_num_threads(before)


def map_in_threads(work: Callable[[Any], Any], tasks: Any, threads: int | None) -> list[Any]:
    """`work` on every task, in order, on a pool of threads."""
    workers = min(thread_count(threads), len(tasks))
    if workers < 2:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
