"""What a lot came to, gathered batch by batch in bounded memory."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bpcfast.scoring import drift
from bpcfast.scoring.verdicts import GENUINE, UNREADABLE, VERDICTS

_EXAMPLES = 10
_MOST_REASONS = 200


def kind_of(reason: str) -> str:
    """A reason without the part that names one item."""
    reason = re.sub(r"^(shot \d+: )?(template .*?: )?", lambda m: "template: " * bool(m[2]), reason)
    return "no template has its name" if reason.startswith("no template is named") else reason


def watched(table: pa.Table) -> np.ndarray:
    return np.column_stack([table[name].to_numpy() for name in drift.COLUMNS])


class Summary:
    def __init__(self, baseline: drift.Baseline) -> None:
        self.counts = dict.fromkeys(VERDICTS, 0)
        self.reasons: Counter[str] = Counter()  # of the unreadable items
        self.examples: list[dict[str, Any]] = []  # the first items that are not genuine
        self._watch = drift.Watch(baseline)

    def add(self, table: pa.Table) -> None:
        found = dict(
            zip(*(c.to_pylist() for c in table["verdict"].value_counts().flatten()), strict=True)
        )
        for verdict, count in found.items():
            self.counts[verdict] += count
        self._watch.add(watched(table))
        if len(self.examples) < _EXAMPLES and found.get(GENUINE) != table.num_rows:
            others = table.select(["id", "verdict", "reason"]).filter(
                pc.not_equal(table["verdict"], GENUINE)
            )
            self.examples += others.slice(0, _EXAMPLES - len(self.examples)).to_pylist()
        if UNREADABLE in found:
            reasons = table["reason"].filter(pc.equal(table["verdict"], UNREADABLE))
            for reason, count in Counter(reasons.to_pylist()).items():
                kind = kind_of(reason)
                fits = kind in self.reasons or len(self.reasons) < _MOST_REASONS
                self.reasons[kind if fits else "other reasons"] += count

    @property
    def items(self) -> int:
        return sum(self.counts.values())

    @property
    def all_genuine(self) -> bool:
        return 0 < self.items == self.counts[GENUINE]

    @property
    def drift(self) -> str | None:
        return self._watch.warning
