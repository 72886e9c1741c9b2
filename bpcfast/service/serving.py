"""Starting the service, and stopping it."""

import asyncio
import contextlib
import gc
import signal
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import uvicorn
from starlette.applications import Starlette

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import encode
from bpcfast.kernels.threads import thread_count
from bpcfast.service.folder import Folder, Watched
from bpcfast.service.journal.writing import Journal
from bpcfast.service.lanes import Lanes
from bpcfast.service.messages import Picture, Request
from bpcfast.service.recorder import Recorder, Registers
from bpcfast.service.station import Stations
from bpcfast.service.status import LineStatus
from bpcfast.service.web.app import Api
from bpcfast.service.web.gate import HOW_TO_MAKE_A_TOKEN, Client, Gate
from bpcfast.service.web.listening import Address
from bpcfast.service.web.upload import Queue

_FEWEST_WORKERS, _MOST_WORKERS = 2, 8  # by default


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    stations: Stations
    address: Address
    clients: dict[bytes, Client]
    journal: str | None
    folders: list[Watched]
    most_bytes: int
    most_waiting: int
    workers: int | None


def check(options: ServiceOptions) -> None:
    """All that can be wrong is found before the kernels are compiled."""
    if not options.address.is_loopback and not options.clients:
        raise BpcfastError(
            f"others can reach {options.address.host}, so it needs --token FILE or "
            f"--verdict-token FILE. {HOW_TO_MAKE_A_TOKEN}"
        )
    options.address.check()
    Journal(options.journal, options.stations).close()


def _warm_lanes(options: ServiceOptions) -> Lanes:
    """This process compiles, and the workers inherit that, or load it from the cache."""
    blank = encode.picture(np.zeros((64, 64), np.uint8), "png")
    trials = [Request(picture=Picture(blank), model=name, serial="1") for name in options.stations]
    for station, trial in zip(options.stations.values(), trials, strict=True):
        station.warm_up()
        station.answer(trial._replace(picture=Picture(blank)))  # a picture keeps what it decoded
        station.task.close()  # a fork must not inherit an open database
    usual = min(max(thread_count(None), _FEWEST_WORKERS), _MOST_WORKERS)
    lanes = Lanes(options.stations, options.workers or usual)
    lanes.warm_up(trials)
    return lanes


async def _run(server: uvicorn.Server, listener: socket.socket, folders: list[Folder]) -> None:
    """If the watching fails, the service ends, and does not go on without it."""
    async with asyncio.TaskGroup() as tasks:
        watching = [tasks.create_task(folder.watch()) for folder in folders]
        await server.serve([listener])
        for task in watching:
            task.cancel()


@contextlib.contextmanager
def opened(
    options: ServiceOptions, say: Callable[[str], None]
) -> Iterator[tuple[Starlette, list[Folder]]]:
    """The whole service but for its port."""
    stations, address = options.stations, options.address
    with contextlib.ExitStack() as stack:
        lanes = stack.enter_context(contextlib.closing(_warm_lanes(options)))
        for station in stations.values():
            stack.callback(station.task.close)
        status = LineStatus(stations, say)
        journal = stack.enter_context(contextlib.closing(Journal(options.journal, stations)))
        registers = stack.enter_context(contextlib.closing(Registers(stations, say)))
        recorder = Recorder(journal, registers, status)
        recorder.start(list(stations))
        gate = Gate(options.clients, address.host if address.is_loopback else None)
        queue = Queue(options.most_waiting)
        api = Api(stations, lanes, recorder, status, gate, queue, options.most_bytes)
        yield api.app(), [Folder(watched, lanes, recorder, status) for watched in options.folders]


def serve(options: ServiceOptions, say: Callable[[str], None]) -> None:
    """Until SIGTERM or Ctrl-C. Call it from the main thread, after `check`."""
    with opened(options, say) as (app, folders), options.address.listen() as listener:
        server = options.address.server(app)
        for number in (signal.SIGINT, signal.SIGTERM):  # Uvicorn repeats the signal as it ends
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        gc.freeze()  # or a collection would search all of Numba, while requests wait
        say(f"ready on {options.address.url(listener)}")
        with asyncio.Runner(loop_factory=server.config.get_loop_factory()) as runner:
            runner.run(_run(server, listener, folders))
