"""Starting the service, and stopping it."""

import asyncio
import contextlib
import gc
import os
import signal
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import uvicorn

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import encode
from bpcfast.kernels.threads import thread_count
from bpcfast.service.folder import Folder, Watched
from bpcfast.service.journal.writing import Journal
from bpcfast.service.line import Line
from bpcfast.service.messages import Picture, Request
from bpcfast.service.pools import Pools
from bpcfast.service.products.loading import Loader
from bpcfast.service.recorder import Recorder
from bpcfast.service.web.app import Api
from bpcfast.service.web.gate import HOW_TO_MAKE_A_TOKEN, Client, Gate
from bpcfast.service.web.listening import Address
from bpcfast.service.web.metrics import ServiceMetrics
from bpcfast.service.web.upload import Queue

_TICK = 0.25  # seconds
_FEWEST_WORKERS, _MOST_WORKERS = 2, 8  # by default


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    loader: Loader
    address: Address
    clients: dict[bytes, Client]
    read_clients: Callable[[], dict[bytes, Client]]  # again
    journal: str | None
    folders: list[Watched]
    most_bytes: int
    most_waiting: int
    workers: int | None
    silence: float


class Service(NamedTuple):
    api: Api
    folders: list[Folder]


def check(options: ServiceOptions) -> None:
    """All that can be wrong is found before the kernels are compiled."""
    if not options.address.is_loopback and not options.clients:
        raise BpcfastError(
            f"others can reach {options.address.host}, so it needs --token FILE or "
            f"--verdict-token FILE. {HOW_TO_MAKE_A_TOKEN}"
        )
    options.address.check()
    with contextlib.closing(Journal(options.journal)) as journal:
        journal.file.check()


def _warm_pools(options: ServiceOptions) -> Pools:
    """This process compiles, and the workers inherit that, or load it from the cache."""
    blank, products = encode.picture(np.zeros((64, 64), np.uint8), "png"), options.loader.products
    trials = [Request(picture=Picture(blank), model=one.name, serial="1") for one in products]
    for product, trial in zip(products, trials, strict=True):
        product.warm_up()
        products.answer(trial._replace(picture=Picture(blank)))  # a picture keeps what it decoded
    products.close()  # a fork must not inherit an open database
    usual = min(max(thread_count(None), _FEWEST_WORKERS), _MOST_WORKERS)
    pools = Pools(products, options.workers or usual)
    pools.warm_up(trials)
    return pools


@contextlib.contextmanager
def opened(options: ServiceOptions, say: Callable[[str], None]) -> Iterator[Service]:
    """The whole service but for its port."""
    with (
        contextlib.closing(_warm_pools(options)) as pools,
        contextlib.closing(Line(options.loader, options.journal, say, options.silence)) as line,
    ):
        metrics, address = ServiceMetrics(line), options.address
        recorder = Recorder(line, metrics.count)
        gate = Gate(options.clients, address.host if address.is_loopback else None)
        queue = Queue(options.most_waiting, options.most_bytes)
        folders = [Folder(watched, pools, recorder) for watched in options.folders]
        for folder in folders:
            metrics.waiting.labels(folder.name).set_function(folder.waiting)
        yield Service(Api(line, pools, recorder, metrics, gate, queue), folders)


def _notify(state: str) -> None:
    """Tell systemd, if that has started the service."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


class _Hangups:
    """SIGHUP is noted from the very start, since it would end the process."""

    def __init__(self) -> None:
        self.hung_up = False
        self.wake: Callable[[], object] = lambda: None
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._hang_up)

    def _hang_up(self, *_: object) -> None:
        self.hung_up = True
        self.wake()


async def _keep_following(api: Api, options: ServiceOptions, hangups: _Hangups) -> None:
    """The files, whether or not requests come."""
    woken, loop = asyncio.Event(), asyncio.get_running_loop()
    hangups.wake = lambda: loop.call_soon_threadsafe(woken.set)
    try:
        while True:
            woken.clear()
            is_asked, hangups.hung_up = hangups.hung_up, False
            try:
                api.gate.clients = options.read_clients() if is_asked else api.gate.clients
            except BpcfastError as error:
                api.line.say(f"warning: {error}. The earlier tokens stay in force.")
            await api.recorder.reload(is_asked)
            api.line.look_around()
            if api.line.troubles:
                await api.pools.let_go()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), _TICK)
    finally:
        hangups.wake = lambda: None


async def _keep_time(server: uvicorn.Server) -> None:
    """For the clients' deadlines, and for systemd's watchdog, which so sees a loop that hangs."""
    connections: Any = server.server_state.connections
    while True:
        for connection in list(connections):
            connection.drop_if_overdue()
        _notify("STOPPING=1" if server.should_exit else "WATCHDOG=1")
        await asyncio.sleep(_TICK)


async def _run(server: uvicorn.Server, listener: socket.socket, chores: list[Any]) -> None:
    """If a chore fails, the service ends, and does not go on without it."""
    async with asyncio.TaskGroup() as tasks:
        running = list(map(tasks.create_task, chores))
        await server.serve([listener])
        for task in running:
            task.cancel()


def serve(options: ServiceOptions, say: Callable[[str], None]) -> None:
    """Until SIGTERM or Ctrl-C. Call it from the main thread, after `check`."""
    hangups = _Hangups()
    with opened(options, say) as (api, folders), options.address.listen() as listener:
        server = options.address.server(api.app())
        for number in (signal.SIGINT, signal.SIGTERM):  # Uvicorn repeats the signal as it ends
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        gc.freeze()  # or a collection would search all of Numba, while requests wait
        say(f"ready on {options.address.url(listener)}")
        _notify("READY=1")
        chores = [_keep_following(api, options, hangups), _keep_time(server)]
        with asyncio.Runner(loop_factory=server.config.get_loop_factory()) as runner:
            runner.run(_run(server, listener, chores + [folder.watch() for folder in folders]))
