"""Between the event loop and the journal: no verdict leaves here until it is on disk.

The loop itself writes. Nothing can be answered during a commit anyway, and a thread for it would
add more than the commit takes. All that becomes ready meanwhile shares the next commit.
"""

import asyncio
import contextlib
import sqlite3
from collections.abc import Callable, Iterator

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.enrolled import CannotStore
from bpcfast.lots.enrolling import Arrivals, Register
from bpcfast.scoring.drift import WINDOW
from bpcfast.scoring.enrolment import enroller
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.service.journal.writing import Entry, Journal, Recorded
from bpcfast.service.messages import Request
from bpcfast.service.station import Answer, Stations
from bpcfast.service.status import LineStatus

_SOURCE = "the journal"
_QUIET_TURNS, _ENOUGH = 3, 16  # of the loop, from a socket to a verdict; and answers for a commit


class Registers:
    """Of the stations that enrol. Their methods raise `CannotStore`."""

    def __init__(self, stations: Stations, say: Callable[[str], None]) -> None:
        self._say, self._warned = say, set[tuple[str, int]]()
        self._registers: dict[str, Register] = {}
        for name, station in stations.items():
            if station.enrols_into is not None:
                enroller.warm_up(grid := station.task.preprocessing.grid)
                self._registers[name] = Register(station.enrols_into, grid)

    def _settle(self, model: str) -> None:
        self._registers[model].settle()
        weaknesses = self._registers[model].enroller.evidence.weaknesses()
        if weaknesses and (model, len(weaknesses)) not in self._warned:
            self._warned.add((model, len(weaknesses)))
            for weakness in weaknesses:
                self._say(f"warning: model {model}: {weakness}")

    def enrol(self, entries: list[Entry]) -> None:
        """In one commit for each model. Their rows are changed to say what became of each."""
        for model, register in self._registers.items():
            own = [one for one in entries if one.request.model == model and one.grains]
            if rows := [row for one in own for row in one.rows]:
                items = [Identity(row["template"], row["product"]) for row in rows]
                arrivals = Arrivals(items, Grains.joined([one.grains for one in own if one.grains]))
                for row, changes in zip(rows, register.enrol_at_once(arrivals), strict=True):
                    row |= changes
                if register.should_settle:
                    self._settle(model)

    def evidence(self) -> dict[str, dict[str, object]]:
        """Since the service started."""
        found = {model: one.enroller.evidence for model, one in self._registers.items()}
        return {
            model: {"text": str(one), "warnings": one.weaknesses()} for model, one in found.items()
        }

    def close(self) -> None:
        for model, register in self._registers.items():
            self._settle(model)
            register.store.close()
            self._say(f"model {model}: {register.enroller.evidence}")


class NotRecorded(BpcfastError):
    """The journal or the file of enrolled prints has failed, so there is no answer."""


class Recorder:
    """All its methods raise `NotRecorded`."""

    def __init__(self, journal: Journal, registers: Registers, status: LineStatus) -> None:
        self._journal, self.registers, self._status = journal, registers, status
        self._waiting: list[tuple[Entry, asyncio.Future[Recorded]]] = []

    @contextlib.contextmanager
    def journal(self) -> Iterator[Journal]:
        try:
            yield self._journal
        except (sqlite3.Error, CannotStore) as error:
            trouble = f"no verdict can be recorded: {cause(error)}. Check the disk"
            self._status.note_trouble(_SOURCE, trouble)
            raise NotRecorded(trouble) from None

    def start(self, models: list[str]) -> None:
        """Drift goes on from where the journal ends."""
        with self.journal() as journal:
            journal.record_models()
            for model in models:
                self._status.follow(model, reversed(journal.latest(model, WINDOW)))

    def recorded(self, request: Request) -> Recorded | None:
        with self.journal() as journal:
            return journal.recorded(request)

    def _commit_when_quiet(self, waiting: int, quiet_turns: int) -> None:
        """A commit costs as much as several verdicts, so requests that are at hand join it."""
        quiet_turns = quiet_turns + 1 if len(self._waiting) == waiting else 0
        if quiet_turns < _QUIET_TURNS and len(self._waiting) < _ENOUGH:
            loop = asyncio.get_running_loop()
            loop.call_soon(self._commit_when_quiet, len(self._waiting), quiet_turns)
        else:
            self._commit_the_waiting()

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

    async def record(self, request: Request, answer: Answer) -> Recorded:
        loop, drift = asyncio.get_running_loop(), {"drift": self._status.warning(request.model)}
        if not self._waiting:
            loop.call_soon(self._commit_when_quiet, 1, 0)
        entry = Entry(request, [row | drift for row in answer.rows], answer.grains)
        self._waiting.append((entry, future := loop.create_future()))
        recorded: Recorded = await future
        if recorded.is_new:
            self._status.note_trouble(_SOURCE, None)
            self._status.count(request.model, recorded.rows)
        return recorded

    def try_again(self) -> None:
        """After a failure: find out whether the journal can be written by now."""
        if _SOURCE in self._status.troubles:
            with self.journal() as journal:
                journal.record_models()
            self._status.note_trouble(_SOURCE, None)
