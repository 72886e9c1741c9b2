"""Calibration: fit a score on some items, then set its threshold on the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.calibration import fitting
from bpcfast.calibration.certifying.certify import certify
from bpcfast.calibration.certifying.held_out import (
    HeldOut,
    outliers,
    poor_scans,
    score_held_out,
    wrong_pictures,
)
from bpcfast.calibration.items import FAKES, ORIGINALS, Items, all_items
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.splitting import FEWEST, split_for_calibration
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public, warn
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.deciding.rule import Rules, need_counts
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.model import Model
from bpcfast.scoring.parameters import Parameters

_EVERY_NUMBER_UP_TO = 8  # shots; a larger number gets a rule only if some item has it


def calibrate_sources(
    originals: Source,
    fakes: Source | None,
    options: CalibrationOptions,
    progress: Progress,
    scans: Source | None = None,
) -> Model:
    """Split, fit, score the held-out items, set the thresholds, and warn of any weakness."""
    options.check(has_fakes=fakes is not None)
    sources = {ORIGINALS: originals} if fakes is None else {ORIGINALS: originals, FAKES: fakes}
    items = dict(zip(sources, all_items(sources.values()), strict=True))
    split = split_for_calibration(items, options)

    with progress.stage("Calibrating", sum(map(len, items.values()))) as advance:
        fit = fitting.fit(split.fitting, scans, _shot_numbers(items), options)
        advance(sum(map(len, split.fitting.values())))
        held_out = score_held_out(split.held_out, fit, options.reading, advance)
        rules, certificates, skipped = _certify_each_number_of_shots(
            fit, held_out, split.by_template, options
        )

    training, scored_originals = fit.training_sets[1], held_out.scored[1][ORIGINALS]
    skipped += outliers(originals, scored_originals)
    wrong = wrong_pictures(training, scored_originals)
    for warning in wrong + poor_scans(fit.sample) + certificates[1].weaknesses():
        warn(warning)

    valid = scored_originals[np.isfinite(scored_originals["rank"])]
    parameters = Parameters(
        preprocessing=replace(fit.preprocessing, counts_flips=need_counts(rules)),
        rules=rules,
        certificates=certificates,
        baseline=Baseline.of(valid, certificates[1].originals.templates),
        p=training.p,
        q=None if fakes is None else training.q,
    )
    return Model(parameters, tuple(skipped))


def _shot_numbers(items: dict[str, Items]) -> list[int]:
    """The numbers of shots that get a rule, where enough items of each kind reach them."""
    occurring = np.concatenate([some.shots for some in items.values()]).tolist()
    return [
        number
        for number in sorted({*occurring, *range(1, _EVERY_NUMBER_UP_TO + 1)})
        if all((some.shots >= number).sum() >= FEWEST[kind] for kind, some in items.items())
    ]


def _certify_each_number_of_shots(
    fit: fitting.Fit, held_out: HeldOut, by_template: bool, options: CalibrationOptions
) -> tuple[Rules, dict[int, Certificate], list[str]]:
    """With all that was skipped. Only single shots must succeed."""
    rules, certificates, skipped = {}, {}, fit.skipped + held_out.skipped
    for shots in fit.rules:
        try:
            rules[shots], certificates[shots] = certify(shots, fit, held_out, by_template, options)
        except BpcfastError as error:
            if shots == 1:
                example = f" Of {len(skipped)} bad items, one is {skipped[-1]}" if skipped else ""
                raise BpcfastError(f"{error}{example}") from None
            skipped.append(f"no threshold for {shots} shots: {error}")
    return rules, certificates, skipped


def _scan_arrays(originals: Arrays, scans: Any) -> Arrays:
    """With the templates of the originals in the same places."""
    pictures = list(scans) if isinstance(scans, Sequence) or np.ndim(scans) > 2 else [scans]
    given = [number for number, picture in enumerate(pictures) if picture is not None]
    if not given or len(pictures) > len(originals.shots):
        raise BpcfastError(
            f"there are {len(given)} scans for {len(originals.shots)} originals; give scans of "
            "some of them or of all, in the same order"
        )
    templates = [originals.templates[number % len(originals.templates)] for number in given]
    return Arrays(templates, [pictures[number] for number in given], "scan")


@public
def calibrate(
    templates: ArrayLike,
    originals: ArrayLike | Sequence[ArrayLike],
    fakes: ArrayLike | Sequence[ArrayLike] | None = None,
    strategy: str = "auto",
    order: str = "ad",
    miss_rate: float | None = None,
    false_accept_rate: float | None = None,
    *,
    scans: ArrayLike | Sequence[ArrayLike | None] | None = None,
    fake_templates: ArrayLike | None = None,
    mu: float | None = None,
    nu: float | None = None,
    k: int | None = None,
    match_histograms: bool | None = None,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    progress: Wanted = False,
) -> Model:
    """Learn what originals look like, and set a threshold with a certificate.

    The threshold is set on items that the score was not fitted on. Unless a rate is asked for, it
    gives the least average error with fakes, and about 1 % of misses without. It is lowered where
    a forger's copies would pass, and a warning says if they still do.

    Parameters
    ----------
    templates, originals : array
        In the shapes of `Model.verify`. There must be at least 8 originals.
    fakes : array, optional
        Captures of copies. They let the certificate bound false acceptances.
    strategy : str
        The score to fit; docs/calibration.md lists them.
    order : {"ad", "da"}
        For the paper's rules: aggregate and then decide, or the reverse.
    miss_rate, false_accept_rate : float, optional
        One of them: the share of originals rejected, or of fakes accepted, to stay under.
    scans : array, optional
        The first few originals, or all, on your best scanner, at two pixels per symbol or more.
        In a list, None skips one. They show how well a forger can read the print.
    fake_templates : array, optional
        The fakes' templates, if they are not the originals'.
    mu, nu, k : optional
        One of them fixes how many patterns a rule keeps: those with P <= `mu`, those with a
        minimal error <= `nu`, or the best `k`. By default, cross-validation chooses.
    match_histograms : bool, optional
        Even out the tone curve before the flips are counted. By default it is off.
    locate : bool
        The captures are whole frames.
    hint : sequence of float or Pose, optional
        Where to search each frame first; see `locate`.
    threads : int, optional
        By default, the available cores.
    progress : bool or callable
        True shows a bar. A function is called with each further share of the work that is done.

    Returns
    -------
    Model
        Its `skipped` names the items that were left out.

    Examples
    --------
    >>> templates, originals, _ = bpcfast.simulate(100)
    >>> model = bpcfast.calibrate(templates, originals, miss_rate=0.05)
    >>> model.certificate.miss_bound <= 0.05
    True
    """
    options = CalibrationOptions(
        strategy=strategy,
        order=order,
        mu=mu,
        nu=nu,
        k=k,
        miss_rate=miss_rate,
        false_accept_rate=false_accept_rate,
        match_histograms=match_histograms,
        reading=ReadOptions(locate=locate, hint=hint, threads=threads),
    )
    original_arrays = Arrays(templates, originals, "original")
    fake_templates = templates if fake_templates is None else fake_templates
    fake_arrays = None if fakes is None else Arrays(fake_templates, fakes, "fake")
    scan_arrays = None if scans is None else _scan_arrays(original_arrays, scans)
    return calibrate_sources(original_arrays, fake_arrays, options, Progress(progress), scan_arrays)
