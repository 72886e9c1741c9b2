"""One picture of why an item got its verdict.

Evidence is drawn by coarse cells, since a map of single flips would give the template away.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bpcfast import atomic
from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.symbols import binarize
from bpcfast.kernels import feature
from bpcfast.kernels.camera_fit import BORDER
from bpcfast.kernels.second_look import CELL
from bpcfast.lots.outputs.report_charts import AMBER, GREEN, GREY, RED
from bpcfast.read_options import Hint
from bpcfast.scoring.allowance import Allowance
from bpcfast.scoring.conditions import CONDITIONS
from bpcfast.scoring.inspector import Result
from bpcfast.scoring.judge import Judge
from bpcfast.scoring.model import Model
from bpcfast.scoring.preprocessing import Aligned
from bpcfast.scoring.second_look import allow_for_resampling, take_second_look
from bpcfast.scoring.verdicts import FAKE, GENUINE, UNREADABLE

_COLOURS = {GENUINE: GREEN, FAKE: RED, UNREADABLE: AMBER}
_FULL_RED = 3  # times the share of a clear copy
_FURTHEST = 6  # half ranges of a condition; one further out is drawn at the edge


class Explanation(NamedTuple):
    result: Result
    figure: Figure


def _extent(shot: Aligned, border: int = 0) -> tuple[int, int, int, int]:
    height, width = shot.template.shape
    return border, width - border, height - border, border


def _draw_second_look(
    axes: dict[str, Any], shot: Aligned, allowance: Allowance, model: Model
) -> None:
    features = np.zeros(feature.FEATURES)
    levels = model.parameters.preprocessing.grey_levels
    used, cells = take_second_look(shot.template, shot.capture, levels, features)
    if shot.pose:
        allow_for_resampling(shot.as_taken, shot.pose.pixels_per_symbol, features)
    tint = np.zeros((*used.shape, 4))
    tint[used == 0] = 1, 0.6, 0, 0.55
    axes["capture"].imshow(tint, extent=_extent(shot, BORDER), interpolation="nearest")
    axes["capture"].set_title(f"the capture; {100 * features[feature.LEFT_OUT]:.1f} % left out")
    slope, constant = allowance.weights[0, feature.PRINT_NOISE], allowance.weights[0, -1]
    shares, most = 100 * (slope * cells + constant), 100 * _FULL_RED * allowance.clear_copy
    most = max(most, float(np.median(np.nan_to_num(shares))))
    image = axes["evidence"].imshow(shares, "Reds", vmin=0, vmax=most, extent=_extent(shot, BORDER))
    axes["evidence"].set_facecolor("#c9ced4")
    axes["evidence"].figure.colorbar(image, label="noise above the originals', as % wrong symbols")
    _draw_conditions(
        axes["conditions"],
        features,
        allowance,
        model.parameters.judges[model.shots[0]].examiner.adapts,
    )


def _draw_conditions(axes: Any, features: np.ndarray, allowance: Allowance, adapts: bool) -> None:
    for row, (name, condition) in enumerate(CONDITIONS.items()):
        low, high = allowance.familiar.limits[name]
        middle, half = (low + high) / 2, (high - low) / 2
        left, right = np.clip(
            (np.array(allowance.vouched.limits[name]) - middle) / half, -_FURTHEST, _FURTHEST
        )
        offset = np.clip((features[condition.feature] - middle) / half, -_FURTHEST, _FURTHEST)
        usual = offset <= 1 and (offset >= -1 or condition.too_low is None)
        if adapts:
            axes.barh(
                row, right - left, 0.6, left, color="#e4e8ec", label="allowed for" * (not row)
            )
        axes.barh(row, 2, 0.6, -1, color="#a9d5bc", label="the calibration's" * (not row))
        axes.plot(offset, row, "o", color="black" if usual else AMBER, markersize=8)
    axes.set_yticks(range(len(CONDITIONS)), list(CONDITIONS))
    axes.set_xticks([-_FURTHEST / 2, _FURTHEST / 2], ["less", "more"])
    axes.set(xlim=(-_FURTHEST - 0.4, _FURTHEST + 0.4), ylim=(len(CONDITIONS) + 0.7, -0.6))
    axes.legend(loc="lower center", ncols=2, frameon=False, fontsize=9)


def _draw_flips(axes: dict[str, Any], shot: Aligned, model: Model) -> None:
    """All that a model without a second look can show."""
    flips = binarize(shot.capture, model.parameters.preprocessing.scale) != (shot.template > 0)
    bands = np.array_split(flips, max(flips.shape[0] // CELL, 1))
    across = max(flips.shape[1] // CELL, 1)
    rates = [[100 * cell.mean() for cell in np.array_split(band, across, 1)] for band in bands]
    image = axes["evidence"].imshow(rates, "Reds", vmin=0, vmax=50, extent=_extent(shot))
    axes["evidence"].figure.colorbar(image, label="bit error rate, %")
    _note(axes["conditions"], "This model does not measure them.")


def _draw_score(axes: Any, judge: Judge, result: Result) -> None:
    held_out = judge.held_out_scores[np.isfinite(judge.held_out_scores)]
    axes.hist(held_out, 20, color="#a9d5bc", label="the calibration's originals")
    axes.axvline(judge.threshold, color=GREY, linestyle="--", label="threshold")
    if result.score is not None:
        edge = judge.threshold + 4 * float(np.ptp(held_out) or 1)
        label = f"this item: {result.score:.3g}" + (
            ", off the scale" if result.score > edge else ""
        )
        axes.axvline(
            min(result.score, edge), color=_COLOURS[result.verdict], linewidth=3, label=label
        )
    axes.set(yticks=[], xlabel="higher is more like a fake", ylim=(0, 1.45 * axes.get_ylim()[1]))
    axes.legend(loc="upper center", framealpha=1, fontsize=9)


def _note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def explain(
    model: Model,
    template: ArrayLike,
    capture: ArrayLike,
    *,
    output: atomic.PathLike | None = None,
    hint: Hint = None,
) -> Explanation:
    """Judge one capture, and draw why: what was left out, the evidence, its score and conditions.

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
    result = model.inspector(hint=hint).check(bits, grey)
    judge = model.parameters.judges[model.shots[0]]
    figure = Figure((11, 8.4), layout="constrained")
    axes = figure.subplot_mosaic(
        [["capture", "evidence"], ["score", "conditions"]], height_ratios=[3, 2]
    )
    titles = "the capture", "where the evidence lies", "its score", "its conditions"
    for panel, title in zip(axes.values(), titles, strict=True):
        panel.set_title(title)
    heading = f"{result.verdict}: {result.reason}" if result.reason else result.verdict
    figure.suptitle(
        textwrap.fill(heading, 95), color=_COLOURS[result.verdict], fontsize=14, parse_math=False
    )
    try:
        shot = model.parameters.preprocessing.align(bits, grey, hint)
    except Unreadable:
        axes["capture"].imshow(grey, "gray")
        for name in ("evidence", "conditions"):
            _note(axes[name], "Nothing could be measured.")
    else:
        axes["capture"].imshow(shot.capture, "gray", extent=_extent(shot))
        if judge.examiner.allowance is None or bits.shape != model.parameters.preprocessing.shape:
            _draw_flips(axes, shot, model)
        else:
            _draw_second_look(axes, shot, judge.examiner.allowance, model)
        for name in ("capture", "evidence"):
            axes[name].axis(_extent(shot))
    for name in ("capture", "evidence"):
        axes[name].set(xticks=[], yticks=[])
    _draw_score(axes["score"], judge, result)
    if output is not None:
        with atomic.replacing(output) as file:
            figure.savefig(file, format="png", dpi=100)
    return Explanation(result, figure)
