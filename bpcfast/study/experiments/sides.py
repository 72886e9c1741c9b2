"""The training side and the test side of an evaluation. They share no template if they need not."""

import hashlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.calibration.splitting import Quota, Split, pick_templates, split
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays
from bpcfast.imaging.sources import Source
from bpcfast.study.experiments.options import FEWEST, EvaluationOptions, Side

Kinds = dict[str, Items]  # the originals, and one kind of fake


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


def _templates_of(side: Kinds) -> np.ndarray:
    return np.concatenate([some.template_ids for some in side.values()])


def _beside(given: Kinds, items: Kinds, count: Side, seed: int) -> Kinds:
    """The items of other templates or, if those are too few, all other items."""
    taken = _templates_of(given)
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
    return Split(train, test, not np.isin(_templates_of(train), _templates_of(test)).any())
