"""A table of cases: the data that turns a record of evidence into a verdict.

The first case that fits wins. A condition compares one field of `EVIDENCE` with a number, with a
change, or with one of the model's limits. With several shots, the first case that any of them fits
wins. A model's file holds its table, and `cases.py` has the one that new models get.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bpcfast.kernels import deciding, feature
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE, VERDICTS, Finding, Reason
from bpcfast.scoring.measuring.measurements import Step

# The changes that a picture's statistics are compared with, in the order of a model's file.
CHANGES = (
    "none", "softer", "sharper", "noisier", "cleaner", "lighter", "darker", "rougher", "smoother",
)  # fmt: skip

EVIDENCE = {
    "perfect": feature.PERFECT,
    "contrast": feature.CONTRAST,
    "grey_levels": feature.LEVELS,
    "pure_white": feature.CLIPPED,
    "pure_black": feature.CRUSHED,
    "mosaic": feature.MOSAIC,
    "sharpness": feature.SHARPNESS,
    "haze": feature.HAZE,
    "match": feature.MATCH,
    "worst_quarter": feature.WEAKEST,
    "best_quarter": feature.STRONGEST,
    "shift": feature.SHIFT,
    "noise": feature.USUAL_NOISE,
    "misalignment": feature.MISALIGNMENT,
    "patchiness": feature.PATCHINESS,
    "banding": feature.BANDING,
    "left_out": feature.LEFT_OUT,
    "looked_again": feature.LOOKED_AGAIN,
    "resized": feature.RESIZED,
    "score": deciding.SCORE,
    "joint_score": deciding.JOINT_SCORE,
    "compensation_level": deciding.COMPENSATION_LEVEL,
    "copy_evidence": deciding.COPY_EVIDENCE,
    "change": deciding.CHANGE,
}
_DOES = {GENUINE: deciding.PASSES, FAKE: deciding.ACCUSES, UNREADABLE: deciding.DOUBTS}
_STEPS = {step.words: step for step in Step}


class Case(NamedTuple):
    name: str
    when: tuple[str, ...]  # conditions, all of which must hold
    finding: Finding
    step: Step  # what is done first. It may find a fault of the input, which is then the reason

    def fields(self) -> dict[str, Any]:
        verdict, code, reason = self.finding
        rule = {"name": self.name, "when": list(self.when), "first": self.step.words}
        return rule | {"verdict": verdict, "code": code.value, "reason": reason}

    @staticmethod
    def read(fields: dict[str, Any]) -> "Case":
        finding = Finding(fields["verdict"], Reason(fields["code"]), str(fields["reason"]))
        return Case(str(fields["name"]), tuple(fields["when"]), finding, _STEPS[fields["first"]])


def interval(relation: str, value: float) -> tuple[float, float]:
    """The least and the most that a field may be."""
    return {
        "<": (-math.inf, math.nextafter(value, -math.inf)),
        "<=": (-math.inf, value),
        "=": (value, value),
        ">=": (value, math.inf),
        ">": (math.nextafter(value, math.inf), math.inf),
    }[relation]


@dataclass(frozen=True, eq=False)
class Table:
    questions: dict[str, tuple[Case, ...]]  # in the order in which they are asked

    def fields(self) -> list[dict[str, Any]]:
        """As a model's file holds it: in lists, whose order no tool will change."""
        return [
            {"question": question, "cases": [case.fields() for case in cases]}
            for question, cases in self.questions.items()
        ]

    @staticmethod
    def read(fields: list[dict[str, Any]]) -> "Table":
        """Raises unless the kernel can run it, and an item that fits no case is in doubt."""
        table = Table({part["question"]: tuple(map(Case.read, part["cases"])) for part in fields})
        *others, last = table.cases
        ends_in_doubt = not last.when and last.finding.verdict == UNREADABLE
        are_sound = all(case.when and case.finding.verdict in VERDICTS for case in others)
        if not (others and are_sound and ends_in_doubt):
            raise ValueError("its table of cases is not valid")
        table.conditions(dict.fromkeys(table.limits, 0.0), 0.0)
        return table

    @functools.cached_property
    def cases(self) -> tuple[Case, ...]:
        return tuple(case for cases in self.questions.values() for case in cases)

    @functools.cached_property
    def number(self) -> dict[str, int]:
        return {case.name: number for number, case in enumerate(self.cases)}

    @functools.cached_property
    def outcomes(self) -> np.ndarray:
        """As the kernel takes them."""
        return np.array([(case.step, _DOES[case.finding.verdict]) for case in self.cases])

    @functools.cached_property
    def is_genuine(self) -> np.ndarray:
        return np.array([case.finding.verdict == GENUINE for case in self.cases])

    @functools.cached_property
    def limits(self) -> list[str]:
        """What calibration sets, beside the threshold: each name that a condition compares with."""
        compared = {condition.split()[2] for case in self.cases for condition in case.when}
        return sorted(filter(str.isidentifier, compared - {"threshold", *CHANGES}))

    def conditions(self, limits: dict[str, float], threshold: float) -> np.ndarray:
        """Rows of (case, field, least, most), as the kernel takes them. The last case has none."""
        named = limits | {"threshold": threshold} | {name: k for k, name in enumerate(CHANGES)}
        return np.array(
            [
                (number, EVIDENCE[field], *interval(relation, float(named.get(limit, limit))))
                for number, case in enumerate(self.cases)
                for field, relation, limit in map(str.split, case.when)
            ]
        )


@functools.cache
def table_of_version_3() -> Table:
    """The files of that format version do not hold their table, which was the same for all."""
    stored = resources.files(__package__) / "table_of_version_3.json"
    return Table.read(json.loads(stored.read_bytes()))
