"""The two charts of the lot report. Their size does not grow with the lot."""

import base64
import io
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

GREEN, RED, AMBER, GREY = "#1a7f4b", "#c62828", "#b36b00", "#5b6470"
_COLUMNS = 400  # of the chart in lot order


def embedded(figure: Figure) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _span(scores: np.ndarray, calibration: np.ndarray, threshold: float) -> tuple[float, float]:
    """The range to draw. Scores far beyond the threshold are marked at its edge."""
    low, high = min(calibration.min(), threshold), max(calibration.max(), threshold)
    width = (high - low) or abs(high) or 1.0
    known = scores[np.isfinite(scores)]
    low = max(known.min(initial=low), low - 2 * width)
    high = min(known.max(initial=high), high + 3 * width)
    return low - width / 20, high + width / 20


def _beyond(scores: np.ndarray, low: float, high: float) -> Iterator[tuple[float, str]]:
    """Each edge of the range that some scores lie beyond, and what the legend says of them."""
    if (below := scores[scores < low]).size:
        yield low, f"{below.size:,} off the scale, down to {below.min():.3g}"
    if (above := scores[scores > high]).size:
        yield high, f"{above.size:,} off the scale, up to {above.max():.3g}"


def distribution(
    scores: np.ndarray, unreadable: np.ndarray, calibration: np.ndarray, threshold: float
) -> str:
    figure = Figure((8, 2.7), layout="constrained")
    axes, (low, high) = figure.subplots(), _span(scores, calibration, threshold)
    step = (high - low) / 60
    edges = threshold + step * np.arange((low - threshold) // step, (high - threshold) // step + 2)
    edges += step / 100  # a score equal to the threshold counts as below it
    known, unreadable = np.clip(scores[~np.isnan(scores)], low, high), unreadable[~np.isnan(scores)]
    below = np.zeros(len(edges) - 1)
    for part, colour, label in (
        (~unreadable & (known <= threshold), GREEN, "below"),
        (~unreadable & (known > threshold), RED, "above"),
        (unreadable, AMBER, "unreadable"),
    ):
        heights = below + np.histogram(known[part], edges)[0]
        axes.stairs(heights, edges, baseline=below, fill=True, color=colour, alpha=0.7, label=label)
        below = heights
    expected = np.histogram(calibration, edges)[0] * max(len(known), 1) / len(calibration)
    axes.stairs(expected, edges, color="black", label="calibration's originals, scaled")
    axes.axvline(threshold, color=GREY, linestyle="--", label="threshold")
    for edge, label in _beyond(scores, low, high):
        height = np.count_nonzero(known == edge)
        axes.plot(edge, height, ">" if edge == high else "<", color="black", label=label)
    axes.set_yscale("symlog", linthresh=5)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=5, subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="score (higher is more like a fake)", ylabel="items")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return embedded(figure)


def in_order(
    positions: np.ndarray,
    scores: np.ndarray,
    unreadable: np.ndarray,
    calibration: np.ndarray,
    threshold: float,
) -> str:
    figure = Figure((8, 2.7), layout="constrained")
    axes, (low, high) = figure.subplots(), _span(scores, calibration, threshold)
    known = ~np.isnan(scores)
    x, y = positions[known] + 1, np.clip(scores[known], low, high)
    is_unreadable = unreadable[known]
    shown = np.arange(len(y))
    if len(y) > 5 * _COLUMNS:  # a stretch of items is drawn as its range and median
        stretches = np.array_split(shown, _COLUMNS)
        middles = [x[stretch].mean() for stretch in stretches]
        lower, median, upper = np.transpose(
            [np.quantile(y[s], [0.05, 0.5, 0.95]) for s in stretches]
        )
        axes.fill_between(middles, lower, upper, color=GREEN, alpha=0.25, lw=0, label="5 to 95 %")
        axes.plot(middles, median, color=GREEN, label="median; dots are the highest")
        kinds = (s[is_unreadable[s] == kind] for s in stretches for kind in (False, True))
        shown = np.array([some[y[some].argmax()] for some in kinds if len(some)])
    colours = np.where(is_unreadable, AMBER, np.where(y > threshold, RED, GREEN))
    inside = shown[(low < y[shown]) & (y[shown] < high)]
    axes.scatter(x[inside], y[inside], s=9, c=colours[inside], linewidths=0)
    for edge, label in _beyond(scores, low, high):
        at_edge, marker = np.flatnonzero(y == edge), "^" if edge == high else "v"
        at_edge = at_edge[:: len(at_edge) // (5 * _COLUMNS) + 1]
        axes.scatter(x[at_edge], y[at_edge], 24, colours[at_edge], marker=marker, label=label)
    if is_unreadable.any():
        axes.scatter([], [], s=9, c=AMBER, linewidths=0, label="unreadable")
    axes.axhline(np.median(calibration), color="black", linewidth=0.8, label="calibration's median")
    axes.axhline(threshold, color=GREY, linestyle="--", label="threshold")
    axes.set(xlabel="item, in the lot's order", ylabel="score")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return embedded(figure)
