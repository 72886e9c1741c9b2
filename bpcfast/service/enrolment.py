"""Enrolling on the line. A print is on disk before its verdict is."""

from collections.abc import Callable

from bpcfast.lots.prints.arrivals import ENROLMENT, Arrivals
from bpcfast.lots.prints.register import Register
from bpcfast.scoring.enrolment import enroller
from bpcfast.service.journal.recording import Entry
from bpcfast.service.station import Stations


class Registers:
    """Of the stations that enrol. Their methods raise `CannotStore`."""

    def __init__(self, stations: Stations, say: Callable[[str], None]) -> None:
        self._say, self._warned = say, set[tuple[str, int]]()
        self._registers: dict[str, Register] = {}
        for name, station in stations.items():
            if station.enrols_into is not None:
                enroller.warm_up(grid := station.task.model.parameters.preprocessing.grid)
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
            own = (entry.rows for entry in entries if entry.request.model == model)
            if rows := [row for rows in own for row in rows if row[ENROLMENT]]:
                arrivals = Arrivals.of_cells([row[ENROLMENT] for row in rows])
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
