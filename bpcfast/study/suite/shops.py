"""The suite's shops, and what is measured in each. Published figures rest on these constants."""

import random
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bpcfast.calibration.calibrating import calibrate
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Arrays
from bpcfast.progress import Advance
from bpcfast.reasons import GENUINE, VERDICTS
from bpcfast.scoring import bounds
from bpcfast.scoring.model import Model
from bpcfast.study.experiments.evaluation import Evaluation
from bpcfast.study.experiments.rounds import evaluate_sources
from bpcfast.study.experiments.sides import EvaluationOptions
from bpcfast.study.simulator.changes import PRESSES
from bpcfast.study.simulator.forgers import FORGERS
from bpcfast.study.simulator.physics import Camera
from bpcfast.study.simulator.simulation import Scene, render, with_forgers

_PHONE, _LINE = Camera(sharpening=0.6), Camera(blur=0.55, focus=0.03, scale=2, noise=0.025)
_FLATBED = Camera(blur=0.35, focus=0.01, misalignment=0.03, noise=0.02, light=0.01, scale=3)
SHOPS = {
    "toner, phone, 228": Scene(228, camera=_PHONE),
    "inkjet, phone, 100": Scene(100, camera=_PHONE, press=PRESSES["inkjet"]),
    "flexo, line, 100": Scene(100, camera=_LINE, press=PRESSES["flexo"]),
    "toner, flatbed, 100": Scene(100, camera=_FLATBED),
    "flexo, flatbed, 64": Scene(64, camera=_FLATBED, press=PRESSES["flexo"]),
    "inkjet, line, 64": Scene(64, camera=_LINE, press=PRESSES["inkjet"]),
}
KNOWN, NEW = range(300), range(300, 500)  # the items to train on, and to test on
SHOWN, DEFAULT = "learnt", "auto"  # the built-in forger that is trained on; and the yardstick
_EVALUATING = 80**2  # a shop's evaluation takes about as long as its prints do at this size

Prints = dict[str, np.ndarray]
Row = dict[str, Any]


class Entries(NamedTuple):
    """What a researcher brings to the suite."""

    scores: Mapping[str, Any]
    forgers: Mapping[str, Any]
    seed: int = 0


class Findings(NamedTuple):
    """Each is written to a file of its name."""

    errors: list[Row]
    verdicts: list[Row]
    comparisons: list[Row]


def verdict_shares(model: Model, lot: Prints, kind: str) -> dict[str, float]:
    verdicts = model.verify(lot["templates"], lot[kind])["verdict"].to_numpy()
    return {verdict: float(np.mean(verdicts == verdict)) for verdict in VERDICTS}


def by_turns(scenes: Sequence[Scene], items: range) -> Prints:
    """One lot, in which the scenes take turns."""
    lots = [render(scene, items[k :: len(scenes)]) for k, scene in enumerate(scenes)]
    return {kind: np.concatenate([lot[kind] for lot in lots]) for kind in lots[0]}


def _verdicts(known: Prints, new: Prints) -> list[Row]:
    """Of the default model, calibrated without fakes."""
    with warnings.catch_warnings(action="ignore"):
        model = calibrate(known["templates"], known["originals"])
        shares = {kind: verdict_shares(model, new, kind) for kind in new if kind != "templates"}

    def interval(share: float) -> dict[str, float]:
        passed = round(share * len(NEW)), len(NEW), bounds.RISK / 2
        low, high = bounds.lower_bound(*passed), bounds.upper_bound(*passed)
        return {"genuine_low": low, "genuine_high": high}

    return [
        {"kind": kind, "items": len(NEW), **some, **interval(some[GENUINE])}
        for kind, some in shares.items()
    ]


def _evaluated(known: Prints, new: Prints, entries: Entries, advance: Advance) -> Evaluation:
    def source(kind: str) -> Arrays:
        """The test items come first, since some kinds have no others."""
        lots = [lot for lot in (new, known) if kind in lot]
        templates, captures = (np.concatenate([x[k] for x in lots]) for k in ("templates", kind))
        return Arrays(templates, captures)

    options = EvaluationOptions(
        train=len(NEW) + np.arange(len(KNOWN)),
        test=np.arange(len(NEW)),
        train_on=[SHOWN, *entries.forgers],
        scores=entries.scores,
    )
    fakes = {kind: source(kind) for kind in (*FORGERS, *entries.forgers)}
    return evaluate_sources(source("originals"), fakes, options, advance)


def _in_shop(shop: Scene, entries: Entries, advance: Advance) -> Findings:
    for generator in (random, np.random):  # for a researcher's code that has none of its own
        generator.seed(entries.seed)
    scene = with_forgers(replace(shop, forgers=FORGERS, seed=entries.seed), entries.forgers)
    scene = scene.with_artwork(range(KNOWN.start, NEW.stop))
    trained_on = replace(scene, forgers=(SHOWN, *entries.forgers))
    known = render(trained_on, KNOWN, lambda _: advance(shop.size**2 / 6 / len(KNOWN)))
    new = render(scene, NEW, lambda _: advance(shop.size**2 * 5 / 6 / len(NEW)))
    evaluation = _evaluated(known, new, entries, lambda share: advance(share * _EVALUATING))
    compared = (evaluation.compare(name, DEFAULT).to_pylist() for name in entries.scores)
    return Findings(
        evaluation.transfer.to_pylist(),
        _verdicts(known, new),
        [row for rows in compared for row in rows],
    )


def shops_with(words: Iterable[str]) -> list[str]:
    """Those whose names hold any of these; or all."""
    for word in (words := list(words)):
        if not any(word in name for name in SHOPS):
            raise BpcfastError(f"no shop has {word!r} in its name; they are {'; '.join(SHOPS)}")
    return [name for name in SHOPS if not words or any(word in name for word in words)]


def run_suite(shops: Sequence[str], entries: Entries, advance: Advance) -> Findings:
    """It advances by 1 in all. Only the rows of a shop outlast it.

    The smallest shop goes first, so that a fault in a researcher's code shows soon.
    """
    EvaluationOptions(seed=entries.seed, scores=entries.scores)  # checks them
    work = sum(SHOPS[name].size ** 2 + _EVALUATING for name in shops)
    found = {
        name: _in_shop(SHOPS[name], entries, lambda amount: advance(amount / work))
        for name in sorted(shops, key=lambda name: SHOPS[name].size)
    }
    return Findings._make(
        [{"shop": name, **row} for name in shops for row in getattr(found[name], table)]
        for table in Findings._fields
    )
