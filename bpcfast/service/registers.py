"""Enrolling on the line, for each product that does."""

import contextlib
from collections.abc import Callable

import numpy as np

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.kernels.grain.sampling import SHOT
from bpcfast.lots.enrolling import Arrivals, Register
from bpcfast.lots.files.live import CannotStore
from bpcfast.reasons import GENUINE
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.results import Row
from bpcfast.service.products.answering import Answer, Products


class Registers:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._warned = say, set[tuple[str, int]]()
        self._registers: dict[str, Register] = {}
        self._fingerprints: dict[str, str] = {}

    def adopt(self, products: Products) -> None:
        """A register goes on for as long as its model and its file stay the same."""
        wanted = {p.name: (p.enrols_into, p.task.model.fingerprint) for p in products}
        for name, register in list(self._registers.items()):
            if wanted.get(name) != (register.store, self._fingerprints[name]):
                self._end(name)
        for product in products:
            if product.enrols_into is not None and product.name not in self._registers:
                product.enrols_into.file.serve(self._say)
                grid, name = product.task.preprocessing.grid, product.name
                self._registers[name] = Register(product.enrols_into, grid)
                self._fingerprints[name] = product.task.model.fingerprint

    def _settle(self, model: str) -> None:
        with contextlib.suppress(CannotStore):  # the first signatures hold until the next try
            self._registers[model].settle()
        weaknesses = self._registers[model].enroller.evidence.weaknesses()
        if weaknesses and (model, len(weaknesses)) not in self._warned:
            self._warned.add((model, len(weaknesses)))
            for weakness in weaknesses:
                self._say(f"warning: model {model}: {weakness}")

    def enrol(self, answers: list[Answer]) -> None:
        """In one commit for each model. Their rows are changed to say what became of each."""
        for model, register in self._registers.items():
            found = ((one.rows[k], shot) for one in answers for k, shot in one.grains.items())
            own = [(r, shot) for r, shot in found if (r["model"], r["verdict"]) == (model, GENUINE)]
            if own:
                rows: list[Row] = [row for row, _ in own]
                grains = Grains(np.array([shot for _, shot in own], SHOT), np.ones(len(own), int))
                arrivals = Arrivals([Identity(r["template"], r["product"]) for r in rows], grains)
                for row, changes in zip(rows, register.enrol_at_once(arrivals), strict=True):
                    row |= changes
                if register.should_settle:
                    self._settle(model)

    def evidence(self) -> dict[str, dict[str, object]]:
        """Since each began."""
        found = {model: one.enroller.evidence for model, one in self._registers.items()}
        return {
            model: {"text": str(one), "warnings": one.weaknesses()} for model, one in found.items()
        }

    def _end(self, model: str) -> None:
        self._settle(model)
        register = self._registers.pop(model)
        register.store.close()
        self._say(f"model {model}: {register.enroller.evidence}")

    def close(self) -> None:
        for model in list(self._registers):
            self._end(model)
