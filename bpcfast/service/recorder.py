"""Between the event loop and the journal: no verdict leaves here until it is on disk.

The loop itself writes. Nothing can be answered during a commit anyway, and a thread for it would
add more than the commit takes. All that becomes ready meanwhile shares the next commit.
"""

import asyncio
import contextlib
import sqlite3
from collections.abc import Iterator

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.prints.store import CannotStore
from bpcfast.scoring.drift import WINDOW
from bpcfast.scoring.results import Row
from bpcfast.service.enrolment import Registers
from bpcfast.service.journal.recording import Entry, Journal, Recorded
from bpcfast.service.monitor import Monitor
from bpcfast.service.request import Request

_SOURCE = "the journal"


class NotRecorded(BpcfastError):
    """The journal or the file of enrolled prints has failed, so there is no answer."""


class Recorder:
    """All its methods raise `NotRecorded`."""

    def __init__(self, journal: Journal, registers: Registers, monitor: Monitor) -> None:
        self._journal, self.registers, self._monitor = journal, registers, monitor
        self._waiting: list[tuple[Entry, asyncio.Future[Recorded]]] = []

    @contextlib.contextmanager
    def journal(self) -> Iterator[Journal]:
        try:
            yield self._journal
        except (sqlite3.Error, CannotStore) as error:
            trouble = f"no verdict can be recorded: {cause(error)}. Check the disk"
            self._monitor.note_trouble(_SOURCE, trouble)
            raise NotRecorded(trouble) from None

    def start(self, models: list[str]) -> None:
        """Drift goes on from where the journal ends."""
        with self.journal() as journal:
            journal.record_models()
            for model in models:
                self._monitor.follow(model, reversed(journal.latest(model, WINDOW)))

    def recorded(self, request: Request) -> Recorded | None:
        with self.journal() as journal:
            return journal.recorded(request)

    def _commit_the_waiting(self) -> None:
        waiting, self._waiting = [pair for pair in self._waiting if not pair[1].cancelled()], []
        try:
            with self.journal() as journal:
                self.registers.enrol(entries := [entry for entry, _ in waiting])
                answers = journal.record(entries)
        except Exception as error:
            for _, future in waiting:
                future.set_exception(error)
        else:
            for (_, future), answer in zip(waiting, answers, strict=True):
                future.set_result(answer)

    async def record(self, request: Request, rows: list[Row]) -> Recorded:
        loop, drift = asyncio.get_running_loop(), {"drift": self._monitor.warning(request.model)}
        if not self._waiting:
            loop.call_soon(self._commit_the_waiting)
        entry, future = Entry(request, [row | drift for row in rows]), loop.create_future()
        self._waiting.append((entry, future))
        recorded: Recorded = await future
        if recorded.is_new:
            self._monitor.note_trouble(_SOURCE, None)
            self._monitor.count(request.model, recorded.rows)
        return recorded

    def try_again(self) -> None:
        """After a failure: find out whether the journal can be written by now."""
        if _SOURCE in self._monitor.troubles:
            with self.journal() as journal:
                journal.record_models()
            self._monitor.note_trouble(_SOURCE, None)
