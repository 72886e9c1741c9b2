"""One picture of why an item got its verdict, with its way through the table of cases in words.

Evidence is drawn by coarse cells, since a map of single flips would give the template away.
"""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bpcfast import atomic
from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.sources import Arrays
from bpcfast.imaging.symbols import binarize
from bpcfast.kernels import deciding, feature
from bpcfast.kernels.feature import FEATURES
from bpcfast.kernels.grey.grey_fit import BORDER
from bpcfast.lots.outputs.report_charts import AMBER, GREEN, GREY, RED
from bpcfast.public import public
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE
from bpcfast.scoring.deciding.rule import DecisionRule
from bpcfast.scoring.deciding.table import CHANGES, EVIDENCE
from bpcfast.scoring.enrolment import comparing, signature
from bpcfast.scoring.inspector import Result, as_result
from bpcfast.scoring.judging import Verdicts, judge
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.measuring.second_look import fit_picture, repair, symbol_greys
from bpcfast.scoring.model import Model

_COLOURS = {GENUINE: GREEN, FAKE: RED, UNREADABLE: AMBER}
_CELL = 12  # symbols per side, at least
_FEW = 0.02  # a share of wrong symbols, which is drawn in full red
_USUAL, _FURTHEST = 3, 12  # deviations of a condition; one further out is drawn at the edge
_TITLES = {
    "capture": "the capture",
    "evidence": "where the evidence lies",
    "score": "its score",
    "conditions": "its conditions",
    "grain": "how its grain matches the enrolled print",
}
_CONDITIONS = {
    "sharper": "sharpness",
    "noisier": "sensor noise",
    "lighter": "lightness",
    "rougher": "grain",
}


def _conditions(rule: DecisionRule, case: str, evidence: dict[str, float]) -> dict[str, bool]:
    """Each condition of a case with its numbers, and whether it holds."""
    number, found = rule.table.number[case], {}
    limits = rule.limits | {"threshold": rule.threshold}
    table = rule.table.conditions(rule.limits, rule.threshold)
    rows = table[table[:, 0] == number]
    for condition, (_, _, least, most) in zip(rule.table.cases[number].when, rows, strict=True):
        field, relation, limit = condition.split()
        left = field if field == "change" else f"{field} ({evidence[field]:.3g})"
        right = f"{limit} ({limits[limit]:.3g})" if limit in limits else limit
        found[f"{left} {relation} {right}"] = bool(least <= evidence[field] <= most)
    return found


def _of_the_table(rule: DecisionRule, decision: np.void, features: np.ndarray) -> list[str]:
    evidence = {n: features[k] if k < FEATURES else decision[n] for n, k in EVIDENCE.items()}
    case = rule.table.cases[decision["case"]]
    because = ", ".join(_conditions(rule, case.name, evidence)) or "no earlier one fits"
    lines = [f'The case is "{case.name}": {because}.']
    original = "damaged original" if evidence["left_out"] else "original"
    unmet = [text for text, holds in _conditions(rule, original, evidence).items() if not holds]
    if unmet and case.finding.verdict == UNREADABLE:
        lines.append(f'The case "{original}" would need {", ".join(unmet)}.')
    return lines


def _of_the_signature(comparison: comparing.Comparison) -> list[str]:
    case, match, threshold, expected = (column[0] for column in comparison)
    numbers = f": grain_match {match:.2f}, grain_threshold {threshold:.2f}, expected {expected:.2f}"
    name = comparing.CASES[case].name
    return [f'Of the signature, the case is "{name}"{"" if math.isnan(match) else numbers}.']


def trace(verdicts: Verdicts) -> list[str]:
    """Of a single shot. No case decides with an earlier format's model, or a fault of the input."""
    rule, measured = verdicts.rules.get(1), verdicts.measured
    if measured.problems or not isinstance(rule, DecisionRule):
        return []
    lines = _of_the_table(rule, decision := verdicts.decisions[0], measured.features[0])
    if verdicts.comparison is not None and rule.table.is_genuine[decision["case"]]:
        lines += _of_the_signature(verdicts.comparison)
    return lines


class Explanation(NamedTuple):
    result: Result
    figure: Figure


def _extent(shot: Aligned, border: int = 0) -> tuple[int, int, int, int]:
    height, width = shot.template.shape
    return border, width - border, height - border, border


def _cell_means(values: np.ndarray) -> np.ndarray:
    down, across = (max(side // _CELL, 1) for side in values.shape)
    bands = np.array_split(values, down)
    return np.array([[cell.mean() for cell in np.array_split(band, across, 1)] for band in bands])


def _draw_noise(
    axes: dict[str, Any],
    shot: Aligned,
    preprocessing: Preprocessing,
    rule: DecisionRule,
    result: Result,
) -> None:
    grey = symbol_greys(shot.capture, preprocessing.shape)
    kept = np.ones(grey.shape, np.int8)
    if result.left_out:
        grey, kept, _ = repair(shot.template, shot.capture, preprocessing.paired_levels)
    tint = np.zeros((*kept.shape, 4))
    tint[kept == 0] = 1, 0.6, 0, 0.55
    axes["capture"].imshow(tint, extent=_extent(shot), interpolation="nearest")
    axes["capture"].set_title(f"the capture; {100 * (result.left_out or 0):.1f} % left out")

    features, _, residual, _ = fit_picture(
        shot.template, grey, preprocessing.paired_levels, kept=kept
    )
    away = features[feature.ALL_STATISTICS] - rule.compensation.centre
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    power, used = _cell_means(residual[inner] ** 2), _cell_means(kept[inner])
    power = np.where(used > 0.5, power / np.maximum(used, 0.5), np.nan)
    ratios = power * np.exp(away[0]) / (np.mean(residual[inner] ** 2) / (used.mean() or 1) or 1)
    noise_alone = rule.compensation.scoring[0, -1]  # its direction tells what an error adds
    per_error = np.expm1(_FEW * noise_alone[deciding.PER_HIDDEN_ERROR] / noise_alone[0]) / _FEW
    shares = 100 * (ratios - 1) / max(per_error, 1)
    most = max(100 * _FEW, float(np.median(np.nan_to_num(shares))))
    image = axes["evidence"].imshow(shares, "Reds", vmin=0, vmax=most, extent=_extent(shot, BORDER))
    axes["evidence"].set_facecolor("#c9ced4")
    axes["evidence"].figure.colorbar(image, label="noise above the originals', as % wrong symbols")
    _draw_conditions(
        axes["conditions"], rule.compensation.changes[:, : deciding.PER_HIDDEN_ERROR] @ away
    )


def _draw_conditions(axes: Any, changes: np.ndarray) -> None:
    axes.axvspan(-_USUAL, _USUAL, color="#a9d5bc", label="the calibration's")
    for row, change in enumerate(_CONDITIONS):
        offset = np.clip(changes[CHANGES.index(change)], -_FURTHEST, _FURTHEST)
        axes.plot(offset, row, "o", color="black" if abs(offset) <= _USUAL else AMBER, markersize=8)
    axes.set_yticks(range(len(_CONDITIONS)), list(_CONDITIONS.values()))
    axes.set_xticks([-_FURTHEST / 2, _FURTHEST / 2], ["less", "more"])
    axes.set(xlim=(-_FURTHEST - 1, _FURTHEST + 1), ylim=(len(_CONDITIONS) + 0.2, -0.6))
    axes.legend(loc="lower right", frameon=False, fontsize=9)


def _draw_flips(axes: dict[str, Any], shot: Aligned, model: Model) -> None:
    """All that a model without grey statistics can show."""
    flips = binarize(shot.capture, model.parameters.preprocessing.scale) != (shot.template > 0)
    rates = 100 * _cell_means(flips)
    image = axes["evidence"].imshow(rates, "Reds", vmin=0, vmax=50, extent=_extent(shot))
    axes["evidence"].figure.colorbar(image, label="bit error rate, %")
    _note(axes["conditions"], "They are not drawn for this model.")


def _draw_score(axes: Any, rule: DecisionRule, result: Result) -> None:
    held_out = rule.held_out_scores[np.isfinite(rule.held_out_scores)]
    axes.hist(held_out, 20, color="#a9d5bc", label="the calibration's originals")
    axes.axvline(rule.threshold, color=GREY, linestyle="--", label="threshold")
    if result.score is not None:
        edge = rule.threshold + 4 * float(np.ptp(held_out) or 1)
        label = f"this item: {result.score:.3g}{', off the scale' * (result.score > edge)}"
        axes.axvline(
            min(result.score, edge), color=_COLOURS[result.verdict], linewidth=3, label=label
        )
    axes.set(yticks=[], xlabel="higher is more like a fake", ylim=(0, 1.45 * axes.get_ylim()[1]))
    axes.legend(loc="upper center", framealpha=1, fontsize=9)


def _note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _draw_match(axes: Any, comparison: comparing.Comparison) -> None:
    case, match, threshold, expected = (column[0] for column in comparison)
    finding = comparing.CASES[case].finding
    if np.isnan(match):
        return _note(axes, "There is no signature to compare it with.")
    axes.axvspan(threshold, 1, color="#a9d5bc", label="the same print")
    if expected:
        axes.axvline(expected, color=GREY, linestyle=":", label="expected of it in this picture")
    axes.axvline(
        match, color=_COLOURS[finding.verdict], linewidth=3, label=f"this item: {match:.2f}"
    )
    axes.set(xlim=(min(match - 0.05, -0.15), 1), yticks=[])
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.35), ncols=3, frameon=False, fontsize=9)


def _panels(with_grain: bool) -> tuple[Figure, dict[str, Any]]:
    rows: Any = [
        ["capture", "evidence"],
        ["score", "conditions"],
        *[["grain", "grain"]] * with_grain,
    ]
    figure = Figure((11, 8.4 + 1.7 * with_grain), layout="constrained")
    axes = figure.subplot_mosaic(rows, height_ratios=[3, 2, 0.6][: len(rows)])
    for name, panel in axes.items():
        panel.set_title(_TITLES[name])
    return figure, axes


@public
def explain(
    model: Model,
    template: ArrayLike,
    capture: ArrayLike,
    *,
    output: atomic.PathLike | None = None,
    hint: Hint = None,
    enrolled: ArrayLike | None = None,
) -> Explanation:
    """Judge one capture, and draw why: what was left out, the evidence, the score and the case.

    Parameters
    ----------
    model : Model
    template : (H, W) array
    capture : array
        One picture, grey or RGB.
    output : path, optional
        Where to save the picture, as PNG.
    hint : sequence of float or Pose, optional
        Where to search a frame first; see `locate`.
    enrolled : (512,) array, optional
        The signature that `Model.enrol` gave for this item.

    Returns
    -------
    result : Result
        As from `Inspector.check`.
    figure : matplotlib.figure.Figure
        It shows the capture, and so deserves the same care.

    Examples
    --------
    >>> templates, originals, fakes = bpcfast.simulate(41)
    >>> model = bpcfast.calibrate(templates[:40], originals[:40])
    >>> bpcfast.explain(model, templates[40], fakes[40], output="why.png").result.verdict
    'fake'
    """
    grey, bits = pictures.one_capture(capture), arrays.checked(pictures.one_template(template))
    rules, preprocessing = model.parameters.rules, model.parameters.preprocessing
    preprocessing.check_request(None, hint)
    sealed = None if enrolled is None else signature.checked(enrolled, 1)
    verdicts = judge(
        Arrays(bits, [grey]), range(1), preprocessing, rules, ReadOptions(hint=hint), sealed
    )
    return drawn(model, verdicts, bits, grey, hint, output)


def drawn(
    model: Model,
    verdicts: Verdicts,
    bits: np.ndarray,
    grey: np.ndarray,
    hint: Hint,
    output: atomic.PathLike | None,
) -> Explanation:
    """The verdict on one shot, of which these are the checked template and the capture."""
    rules, preprocessing = model.parameters.rules, model.parameters.preprocessing
    result, rule, lines = as_result(verdicts), rules[model.shots[0]], trace(verdicts)
    figure, axes = _panels(with_grain=verdicts.comparison is not None)
    _draw_score(axes["score"], rule, result)
    if verdicts.comparison is not None:
        _draw_match(axes["grain"], verdicts.comparison)
    heading = f"{result.verdict}: {result.reason}" if result.reason else result.verdict
    figure.suptitle(
        textwrap.fill(heading, 95), color=_COLOURS[result.verdict], fontsize=14, parse_math=False
    )
    figure.supxlabel("\n".join(textwrap.fill(line, 130) for line in lines), fontsize=10)
    try:
        shot = preprocessing.align(bits, grey, hint)
    except Unreadable:
        axes["capture"].imshow(grey, "gray")
        for name in ("evidence", "conditions"):
            _note(axes[name], "Nothing could be measured.")
    else:
        axes["capture"].imshow(shot.capture, "gray", extent=_extent(shot))
        if len(preprocessing.bands) and bits.shape == preprocessing.shape:
            _draw_noise(axes, shot, preprocessing, rule, result)
        else:
            _draw_flips(axes, shot, model)
        for name in ("capture", "evidence"):
            axes[name].axis(_extent(shot))
    for name in ("capture", "evidence"):
        axes[name].set(xticks=[], yticks=[])
    if output is not None:
        with atomic.replacing(output) as file:
            figure.savefig(file, format="png", dpi=100)
    return Explanation(result, figure)
