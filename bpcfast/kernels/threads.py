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

from bpcfast.errors import BpcfastError

_IMPORTING_PROCESS = os.getpid()
_FEWEST_ITEMS_A_THREAD = 4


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


def run_kernel(
    serial: Callable[..., int],
    parallel: Callable[..., int],
    items: int,
    threads: int | None,
    *arguments: Any,
) -> int:
    """Run `serial(0, items, *arguments)`, or `parallel(shares, items, *arguments)` where safe."""
    shares = min(thread_count(threads), items // _FEWEST_ITEMS_A_THREAD)
    if shares < 2 or not _may_use_prange():
        return serial(0, items, *arguments)
    before = numba.get_num_threads()
    shares = min(shares, before)
    numba.set_num_threads(shares)
    try:
        return parallel(shares, items, *arguments)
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
