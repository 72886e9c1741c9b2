"""What the user asks of an evaluation, and its two sides, which share no template if they can."""

import hashlib
import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.calibration.splitting import Quota, Split, pick_templates, split
from bpcfast.calibration.strategies.catalogue import STRATEGIES
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays
from bpcfast.imaging.sources import Source
from bpcfast.read_options import ReadOptions

EACH_KIND = "kind"  # as `train_on`
FEWEST = 4  # items of a kind, to train on and to test on
Side = int | np.ndarray | None  # a number of items, their indices or a mask, or whatever is left
Kinds = dict[str, Items]  # the originals, and one kind of fake


def side_of(given: Any, name: str) -> Side:
    if given is None:
        return None
    if np.ndim(given) == 0 and hasattr(given, "__index__"):
        return operator.index(given) or None
    chosen = np.asarray(given)
    if chosen.ndim != 1 or chosen.dtype.kind not in "biu":
        raise BpcfastError(f"{name} must be a number of items, a list of their indices, or a mask")
    return chosen


@dataclass(frozen=True, kw_only=True, eq=False)
class EvaluationOptions:
    seed: int = 0
    repeats: int = 1
    train: Side = None
    test: Side = None
    train_on: str | Sequence[str] | None = None
    match_histograms: bool = False
    scores: Mapping[str, Any] = field(default_factory=dict)  # the user's own
    reading: ReadOptions = field(default_factory=ReadOptions)

    @property
    def has_indices(self) -> bool:
        return any(isinstance(side, np.ndarray) for side in (self.train, self.test))

    def kinds_to_train_on(self, kinds: Sequence[str]) -> list[str]:
        wanted = [self.train_on] if isinstance(self.train_on, str) else self.train_on
        if not wanted or (list(wanted) == [EACH_KIND] and EACH_KIND not in kinds):
            return list(kinds)
        if unknown := [kind for kind in wanted if kind not in kinds]:
            known = ", ".join(kinds)
            raise BpcfastError(f"cannot train on {unknown[0]!r}: the kinds of fake are {known}")
        return list(dict.fromkeys(wanted))

    def __post_init__(self) -> None:
        too_few = any(isinstance(side, int) and side < FEWEST for side in (self.train, self.test))
        if self.repeats < 1 or self.seed < 0 or too_few:
            raise BpcfastError(
                f"repeats must be 1 or more, seed 0 or more, train and test {FEWEST} or more"
            )
        if self.repeats > 1 and self.has_indices:
            raise BpcfastError("indices fix the split; for several, call evaluate once for each")
        if not isinstance(self.scores, Mapping):
            raise BpcfastError('scores must be a dictionary, such as {"mine": function}')
        for name, score in self.scores.items():
            if not isinstance(name, str):
                raise BpcfastError(f"the name of a score must be text, not {name!r}")
            if name in STRATEGIES:
                raise BpcfastError(f"the name {name!r} is taken by a strategy; choose another")
            if isinstance(score, type) or not (callable(score) or hasattr(score, "fit")):
                raise BpcfastError(
                    f"the score {name} must be a function of templates and captures, or an "
                    "instance of a scikit-learn estimator"
                )


def items_by_content(sources: Sequence[Source]) -> list[Items]:
    """Two files that show the same template are one template."""
    ids: dict[Hashable, int] = {}
    known: dict[Hashable, int] = {}  # by the key that a source gives it

    def template_id(source: Source, item: int, key: Hashable) -> int:
        if key not in known:
            try:
                bits = np.packbits(arrays.checked(source.template(item)) != 0)
                known[key] = ids.setdefault(hashlib.sha256(bits.tobytes()).digest(), len(ids))
            except Unreadable:
                known[key] = ids.setdefault(key, len(ids))
        return known[key]

    numbered = ([template_id(s, *pair) for pair in enumerate(s.template_keys)] for s in sources)
    return [
        Items(source, np.arange(len(found)), np.array(found, np.int64))
        for source, found in zip(sources, numbered, strict=True)
    ]


def _sample(side: Kinds, items: Kinds, count: Side, seed: int) -> Kinds:
    """So many of each kind, or all of them. Whole templates go first."""
    rng, chosen = np.random.default_rng(seed), {}
    template_order = rng.random(1 + max(int(some.template_ids.max()) for some in items.values()))
    for kind, some in side.items():
        item_order = rng.random(len(items[kind]))[some.numbers]
        order = np.lexsort((item_order, template_order[some.template_ids]))
        chosen[kind] = some[np.sort(order[: count if isinstance(count, int) else None])]
    return chosen


def _masked(items: Kinds, masks: dict[str, np.ndarray]) -> Kinds:
    return {kind: some[masks[kind]] for kind, some in items.items()}


def _suffice(*sides: Kinds) -> bool:
    return all(len(some) >= FEWEST for side in sides for some in side.values())


def _at_random(items: Kinds, train: int | None, test: int | None, seed: int) -> tuple[Kinds, Kinds]:
    quotas = {
        kind: Quota(to_fit=train or len(some) // 2, to_hold_out=test or FEWEST)
        for kind, some in items.items()
    }
    if any(len(items[kind]) < max(sum(quota), 2 * FEWEST) for kind, quota in quotas.items()):
        sizes = f"{len(items[ORIGINALS])} and {len(items[FAKES])}"
        raise BpcfastError(f"{sizes} originals and fakes are too few to train and to test on")
    found = split(items, quotas, seed)
    sides = found.fitting, found.held_out
    if not found.by_template:  # whole templates come before the numbers that were asked for
        loose = {kind: quota._replace(to_hold_out=FEWEST) for kind, quota in quotas.items()}
        picked = pick_templates(items, loose, seed)
        masks = {kind: picked[some.template_ids] for kind, some in items.items()}
        apart = _masked(items, masks), _masked(items, {kind: ~masks[kind] for kind in masks})
        if _suffice(*apart):
            sides = _sample(apart[0], items, train, seed), apart[1]
    return sides[0], _sample(sides[1], items, test, seed)


def _chosen(items: Kinds, indices: np.ndarray, name: str) -> Kinds:
    """They count within each kind. A smaller kind gives those that it has."""
    most = max(map(len, items.values()))
    try:
        numbers = np.arange(most)[indices]
    except IndexError as error:
        raise BpcfastError(f"{name} does not fit {most} items: {error}") from None
    if len(np.unique(numbers)) < len(numbers):
        raise BpcfastError(f"{name} names an item more than once; a mask must be of bools")
    return _masked(items, {kind: np.isin(some.numbers, numbers) for kind, some in items.items()})


def templates_of(side: Kinds) -> np.ndarray:
    return np.concatenate([some.template_ids for some in side.values()])


def _beside(given: Kinds, items: Kinds, count: Side, seed: int) -> Kinds:
    """The items of other templates or, if those are too few, all other items."""
    taken = templates_of(given)
    rest = _masked(items, {k: ~np.isin(some.template_ids, taken) for k, some in items.items()})
    if not _suffice(rest):
        rest = _masked(items, {k: ~np.isin(s.numbers, given[k].numbers) for k, s in items.items()})
    return _sample(rest, items, count, seed)


def _by_indices(items: Kinds, train: Side, test: Side, seed: int) -> tuple[Kinds, Kinds]:
    given = {
        name: _chosen(items, side, name)
        for name, side in (("train", train), ("test", test))
        if isinstance(side, np.ndarray)
    }
    training = given.get("train") or _beside(given["test"], items, train, seed)
    testing = given.get("test") or _beside(training, items, test, seed)
    if any(np.isin(training[kind].numbers, testing[kind].numbers).any() for kind in items):
        raise BpcfastError("an item is in both train and test")
    if not _suffice(training, testing):
        raise BpcfastError(f"train and test each need {FEWEST} originals and {FEWEST} fakes")
    return training, testing


def sides_of(items: Kinds, options: EvaluationOptions, seed: int) -> Split:
    """The held-out items are the test items."""
    choose: Any = _by_indices if options.has_indices else _at_random
    train, test = choose(items, options.train, options.test, seed)
    return Split(train, test, not np.isin(templates_of(train), templates_of(test)).any())


def fakes_to_test(training: Kinds, items: Kinds, test: Side, seed: int) -> Items:
    """Of another kind than it was trained on."""
    if isinstance(test, np.ndarray):
        return _chosen(items, test, "test")[FAKES]
    return _beside(training, items, test, seed)[FAKES]
