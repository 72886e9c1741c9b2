"""The figures of `evaluate`."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import figure as figures
from matplotlib.colors import LogNorm
from scipy import special

from bpcfast.calibration import separation
from bpcfast.calibration.strategies.paper_rules import RULES, SIZES
from bpcfast.study.experiments.experiment import (
    CONTENDERS,
    PAPERS_CONTENDERS,
    Contender,
    CountedSides,
    Performance,
    by_contender,
)
from bpcfast.study.experiments.rivals import PEARSON

Outcomes = dict[int, dict[Contender, Performance]]  # by the number of shots
_FLOOR = 1e-4  # stands for a rate of 0 on a logarithmic axis
_MOST_OWN, _COLUMNS = 3, 3  # of the user's scores in a panel; and panels in a row
_MATRICES = 4  # in a row
_DEFAULT = Contender("auto")
_YARDSTICKS = [Contender("reliable", "ad"), Contender("svm", "ad"), _DEFAULT, Contender(PEARSON)]
_OF_COUNTS = list(map(Contender, ("hamming", "pll", "llr", "modelled-copy", "profile")))
# Each curve of a panel is thinner than the last, so that one which lies on another hides nothing.
_LINES = ("-", 4.5), ("--", 3.2), ("-", 2.0), (":", 2.0), ("-.", 1.4), ("-", 1.0), ("--", 1.0)


class Figure(figures.Figure):
    """A notebook shows it, even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=120)
        return content.getvalue()


def _shots(number: int) -> str:
    return "single shot" if number == 1 else f"{number} shots, fused"


def _plain(text: str) -> str:
    """Matplotlib takes `$` for a formula, and hides a name that begins with `_`."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _label(contender: Contender) -> str:
    return _plain("auto, the default" if contender == _DEFAULT else contender.label)


def _own(outcomes: Outcomes) -> list[Contender]:
    return [contender for contender in outcomes[1] if contender not in CONTENDERS]


def _panels(shots: Any) -> tuple[Figure, Any]:
    figure = Figure((5 * len(shots) + 2, 4.6), layout="constrained")
    axes = figure.subplots(1, len(shots), sharey=True, squeeze=False)[0]
    for panel, number in zip(axes, shots, strict=True):
        panel.set_title(_shots(number))
        panel.grid(alpha=0.3)
    return figure, axes


def pattern_errors(patterns: dict[str, np.ndarray]) -> Figure:
    """Each pattern's minimal error against its flip probability, theory beside experiment."""
    figure = Figure((10, 4.2), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    length = np.mean(patterns["occurrences"])
    titles = {
        "theory": f"theory: independent flips, L about {length:.0f}",
        "measured": "experiment",
    }
    for panel, (source, title) in zip(axes, titles.items(), strict=True):
        x = np.maximum(patterns["p_original"], _FLOOR)
        panel.scatter(x, patterns[f"{source}_error"], s=10, alpha=0.7)
        panel.set(xscale="log", title=title, xlabel="flip probability P of the pattern")
        panel.grid(alpha=0.3)
    axes[0].set(ylabel="minimal average error", ylim=(0, 0.52))
    return figure


def error_by_k(experiments: dict[int, CountedSides], outcomes: Outcomes) -> Figure:
    """A score that keeps no patterns is a level line."""
    figure, axes = _panels(experiments)
    for panel, (shots, experiment) in zip(axes, experiments.items(), strict=True):
        for contender in PAPERS_CONTENDERS:
            (name, order), errors = contender, 100 * experiment.errors_by_size(contender)
            if name == "average":  # it keeps every pattern
                errors[:] = errors[-1]
            style = f"C{list(RULES).index(name)}{'-' if order == 'ad' else '--'}"
            panel.plot(SIZES, errors, style, label=contender.label)
        for colour, contender in enumerate([Contender(PEARSON), *_own(outcomes)], len(RULES)):
            error = 100 * outcomes[shots][contender].row["min_error"]
            panel.axhline(error, color=f"C{colour}", linestyle=":", label=_label(contender))
        panel.set(xscale="log", xlabel="patterns kept, k")
    axes[0].set(ylabel="minimal average error, %", ylim=(-0.5, 51))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def codebooks(patterns: dict[str, np.ndarray]) -> Figure:
    figure = Figure((11, 6), layout="constrained")
    axes = figure.subplot_mosaic("PQ;SS")
    p, q = (np.maximum(patterns[name], _FLOOR) for name in ("p_original", "p_fake"))
    for letter, rates, title in (("P", p, "originals"), ("Q", q, "fakes")):
        image = axes[letter].imshow(rates.reshape(16, 32), norm=LogNorm(_FLOOR, 1))
        axes[letter].set(title=f"{letter}: {title}", xlabel="code mod 32", yticks=range(0, 16, 5))
    axes["P"].set_ylabel("code div 32")
    figure.colorbar(image, ax=[axes["P"], axes["Q"]], label="flip probability")
    order = np.argsort(p)
    axes["S"].semilogy(q[order], "C3.", markersize=3, label="Q: fakes")
    axes["S"].semilogy(p[order], "C0", label="P: originals")
    axes["S"].set(xlabel="patterns in order of P", ylabel="flip probability")
    axes["S"].legend()
    return figure


def _comparisons(outcomes: Outcomes) -> dict[str, list[Contender]]:
    """The user's scores, a few at a time, each time beside the same four."""
    own = _own(outcomes)
    parts = [own[k : k + _MOST_OWN] for k in range(0, len(own) or 1, _MOST_OWN)]
    titles = [f"comparison {k + 1}" for k in range(len(parts))] if parts[1:] else ["comparison"]
    return {title: [*_YARDSTICKS, *part] for title, part in zip(titles, parts, strict=True)}


def _families() -> dict[str, list[Contender]]:
    rules = {
        f"the paper's rules, {order.upper()}": [c for c in PAPERS_CONTENDERS if c.order == order]
        for order in ("ad", "da")
    }
    others = [c for c in CONTENDERS if c not in (*PAPERS_CONTENDERS, *_OF_COUNTS)]
    return rules | {"other scores of the flips": _OF_COUNTS, "scores of the grey levels": others}


def _curves(
    outcomes: Outcomes,
    groups: dict[str, list[Contender]],
    draw: Callable[[Any, Performance, str, dict[str, Any]], None],
    number: str,
) -> Figure:
    """A panel for each group and number of shots, with a legend of this `number` below it."""
    columns = min(
        len(groups) * len(outcomes), _COLUMNS if len(outcomes) == 1 else 2 * len(outcomes)
    )
    panels = [(title, shots) for title in groups for shots in outcomes]
    rows = -(-len(panels) // columns)
    figure = Figure((4.6 * columns, 5.2 * rows), layout="constrained")
    for place, (title, shots) in enumerate(panels, 1):
        panel = figure.add_subplot(rows, columns, place, title=f"{title}: {_shots(shots)}")
        for contender, (style, width) in zip(groups[title], _LINES, strict=False):
            draw(panel, outcomes[shots][contender], _label(contender), {"ls": style, "lw": width})
        panel.grid(alpha=0.3)
        panel.legend(
            title=number,
            title_fontsize=8,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.15),
            ncols=2,
            fontsize=8,
            frameon=False,
        )
    return figure


def det(outcomes: Outcomes) -> Figure:
    """Detection error trade-off. A rate of 0 lies on the edge."""
    ticks, edge = np.array([0.1, 1, 5, 20, 50, 80]), 0.0004

    def draw(panel: Any, outcome: Performance, label: str, line: dict[str, Any]) -> None:
        rates = separation.error_curve(*outcome.scores)[1:]
        misses, accepts = (special.ndtri(np.clip(rate, edge, 1 - edge)) for rate in rates)
        panel.plot(
            accepts, misses, label=f"{label}: {100 * outcome.row['min_error']:.1f} %", **line
        )
        limits = special.ndtri([0.6 * edge, 0.9])
        panel.set(
            xlim=limits, ylim=limits, xlabel="fakes accepted, %", ylabel="originals rejected, %"
        )
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticks(special.ndtri(ticks / 100), [f"{tick:g}" for tick in ticks])

    return _curves(outcomes, _comparisons(outcomes) | _families(), draw, "least average error")


def roc(outcomes: Outcomes) -> Figure:
    """With a fake as the positive class."""

    def draw(panel: Any, outcome: Performance, label: str, line: dict[str, Any]) -> None:
        _, misses, accepts = separation.error_curve(*outcome.scores)
        panel.plot(
            100 * misses, 100 - 100 * accepts, label=f"{label}: {outcome.row['auc']:.3f}", **line
        )
        panel.set(xlabel="originals rejected, %", ylabel="fakes caught, %")

    return _curves(outcomes, _comparisons(outcomes), draw, "area under the curve")


def _matrix(
    panel: Any, rows: list[dict[str, Any]], trained: Sequence[str | None], tested: Sequence[str]
) -> None:
    errors = np.full((len(trained), len(tested)), np.nan)
    for row in rows:
        y, x = trained.index(row["trained_on"]), tested.index(row["tested_on"])
        errors[y, x], low, high = (100 * row[f"test_error{end}"] for end in ("", "_low", "_high"))
        style = {"ha": "center", "color": "white" if errors[y, x] > 25 else "black"}
        weight = "bold" if row["trained_on"] == row["tested_on"] else "normal"
        panel.text(x, y, f"{errors[y, x]:.1f}", va="bottom", size=9, weight=weight, **style)
        panel.text(x, y + 0.05, f"{low:.0f} to {high:.0f}", va="top", size=6.5, **style)
    if np.isnan(errors[-1]).all():
        panel.text((len(tested) - 1) / 2, len(trained) - 1, "it needs fakes", ha="center", size=8)
    panel.set_xticks(range(len(tested)), map(_plain, tested), rotation=30, ha="right", size=9)
    panel.set_yticks(range(len(trained)), [_plain(kind or "no fakes") for kind in trained], size=9)
    panel.imshow(errors, "Reds", vmin=0, vmax=50, aspect="auto")


def transfer(rows: list[dict[str, Any]], shots: int) -> Figure:
    """A matrix for each contender, from these rows of `Evaluation.transfer`. Own ones go first."""
    trained = sorted(dict.fromkeys(row["trained_on"] for row in rows), key=lambda kind: not kind)
    tested = list(dict.fromkeys(row["tested_on"] for row in rows))
    of_each = by_contender(rows)
    lines = -(-len(of_each) // _MATRICES)
    size = _MATRICES * (1.2 + 0.6 * len(tested)), 1 + lines * (1 + 0.4 * len(trained))
    figure = Figure(size, layout="constrained")
    for place, contender in enumerate(sorted(of_each, key=CONTENDERS.__contains__), 1):
        panel = figure.add_subplot(lines, _MATRICES, place)
        panel.set_title(_label(contender), size=11)
        _matrix(panel, of_each[contender], trained, tested)
    title = "Average error in % at the threshold from training, with its 95 % interval"
    figure.suptitle(f"{title}: {_shots(shots)}")
    figure.supxlabel("tested on")
    figure.supylabel("trained on")
    return figure
