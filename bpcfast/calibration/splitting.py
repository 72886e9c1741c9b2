"""The split into items to fit on and held-out items, by template wherever that can be done."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpcfast.calibration.certifying import thresholds
from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.errors import BpcfastError
from bpcfast.scoring import bounds

FEWEST = {ORIGINALS: 8, FAKES: 4}  # with fewer, one side of the split has no spread to measure
_FEWEST_TEMPLATES = 4  # to split by template
_FEWEST_TO_FIT = 10  # when a requested rate claims most of the items
_SMALL_FIT = 50  # originals; below twice this, they are halved
_AMPLE_FIT = 60  # once so many remain, the default holds out enough to prove its rate
_MOST_TO_FIT = 1500  # more would hardly improve a codebook, and serve the bounds better


class Quota(NamedTuple):
    to_fit: int  # about so many items of a kind
    to_hold_out: int  # at least so many


@dataclass(frozen=True, eq=False)
class Split:
    fitting: dict[str, Items]
    held_out: dict[str, Items]
    by_template: bool  # whether the held-out items have templates of their own


def pick_templates(items: dict[str, Items], quotas: dict[str, Quota], seed: int) -> np.ndarray:
    """A mask of the templates to fit on. Those that both kinds have are tried first."""
    templates = 1 + max(int(some.template_ids.max(initial=0)) for some in items.values())
    sizes = np.stack([np.bincount(s.template_ids, minlength=templates) for s in items.values()], 1)
    wanted, spared = np.transpose([quotas[kind] for kind in items])
    order = np.random.default_rng(seed).permutation(templates)
    order = order[np.argsort(-(sizes[order] > 0).sum(axis=1), kind="stable")]
    picked, taken, most = np.zeros(templates, bool), np.zeros(len(items)), sizes.sum(0) - spared
    for enough in (np.all, np.any):  # first the templates that overfill no kind
        for template in order[~picked[order]]:
            short = taken < wanted
            if not short.any():
                break
            if enough(short[sizes[template] > 0]) and np.all(taken + sizes[template] <= most):
                picked[template], taken = True, taken + sizes[template]
    return picked


def split(items: dict[str, Items], quotas: dict[str, Quota], seed: int = 0) -> Split:
    """Pick whole templates at random or, where those miss the quotas by far, single items."""
    picked = pick_templates(items, quotas, seed)
    masks = {kind: picked[some.template_ids] for kind, some in items.items()}
    by_template = len(np.unique(items[ORIGINALS].template_ids)) >= _FEWEST_TEMPLATES and all(
        max(quota.to_fit // 2, 2) <= masks[kind].sum() <= 4 * quota.to_fit
        for kind, quota in quotas.items()
    )
    if not by_template:
        masks = {
            kind: np.random.default_rng(seed).permutation(len(some)) < quotas[kind].to_fit
            for kind, some in items.items()
        }
    return Split(
        fitting={kind: items[kind][mask] for kind, mask in masks.items()},
        held_out={kind: items[kind][~mask] for kind, mask in masks.items()},
        by_template=by_template,
    )


def _quota(kind: str, total: int, rate: float | None, has_fakes: bool) -> Quota:
    """Fit on half with fakes, and on a third without; hold out what a requested rate needs."""
    held = FEWEST[kind] // 2
    if rate is not None:
        held = max(held, bounds.items_needed(rate))
        if total < held + _FEWEST_TO_FIT:
            raise BpcfastError(
                f"a rate of {rate:g} at 95 % confidence needs {held + _FEWEST_TO_FIT} {kind} "
                f"({held} held out and {_FEWEST_TO_FIT} to fit on), and there are {total}. "
                "Give more, or leave the rate out to get the best that these allow."
            )
    elif not has_fakes and total >= thresholds.DEFAULT_ITEMS + _AMPLE_FIT:
        held = thresholds.DEFAULT_ITEMS
    if total < FEWEST[kind]:
        raise BpcfastError(
            f"calibration needs at least {FEWEST[kind]} {kind}, and there are {total}. If a "
            "picture holds many labels, pass --pair-by barcode."
        )
    share = total // 2 if has_fakes or total < 2 * _SMALL_FIT else max(total // 3, _SMALL_FIT)
    return Quota(to_fit=min(share, total - held, _MOST_TO_FIT), to_hold_out=max(held, total // 3))


def split_for_calibration(items: dict[str, Items], options: CalibrationOptions) -> Split:
    rates = {ORIGINALS: options.miss_rate, FAKES: options.false_accept_rate}
    return split(items, {k: _quota(k, len(items[k]), rates[k], FAKES in items) for k in items})
