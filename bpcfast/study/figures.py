"""The figures of `evaluate`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import special

from bpcfast import atomic
from bpcfast.calibration import separation
from bpcfast.calibration.strategies.paper_rules import RULES, SIZES
from bpcfast.study.experiment import PAPERS_CONTENDERS, Contender, Experiment, Outcome

PAPER_NAMES = {name: f"S{number} {name}" for number, name in enumerate(RULES, 1)}
_FLOOR = 1e-4  # stands for a rate of 0 on a logarithmic axis


def save(figure: Figure, path: Path) -> None:
    with atomic.replacing(path) as file:
        figure.savefig(file, format="png", dpi=120)


def _panels(shots: Any) -> tuple[Figure, Any]:
    figure = Figure((5 * len(shots) + 2, 4.6), layout="constrained")
    axes = figure.subplots(1, len(shots), sharey=True, squeeze=False)[0]
    for panel, number in zip(axes, shots, strict=True):
        panel.set_title("single shot" if number == 1 else f"{number} shots, fused")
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


def error_by_k(experiments: dict[int, Experiment]) -> Figure:
    figure, axes = _panels(experiments)
    for panel, experiment in zip(axes, experiments.values(), strict=True):
        for contender in PAPERS_CONTENDERS:
            (name, order), errors = contender, 100 * experiment.errors_by_size(contender)
            if name == "average":  # it keeps every pattern
                errors[:] = errors[-1]
            style = f"C{list(RULES).index(name)}{'-' if order == 'ad' else '--'}"
            panel.plot(SIZES, errors, style, label=f"{PAPER_NAMES[name]}, {order}")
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


def det(outcomes: dict[int, dict[Contender, Outcome]]) -> Figure:
    """Detection error trade-off. A rate of 0 lies on the edge."""
    figure, axes = _panels(outcomes)
    ticks = np.array([0.1, 1, 5, 20, 50, 80])
    edge = 0.0004
    for panel, curves in zip(axes, outcomes.values(), strict=True):
        for number, ((name, order), outcome) in enumerate(curves.items()):
            rates = separation.error_curve(*outcome.scores)[1:]
            misses, accepts = (special.ndtri(np.clip(r, edge, 1 - edge)) for r in rates)
            colour = list(RULES).index(name) if order else (number - 4) % 10
            style = f"C{colour}{'--' if order == 'da' else ':' if number >= 14 else '-'}"
            panel.plot(
                accepts, misses, style, label=f"{PAPER_NAMES[name]}, {order}" if order else name
            )
        limits = special.ndtri([0.8 * edge, 0.9])
        panel.set(xlim=limits, ylim=limits, xlabel="fakes accepted, %")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticks(special.ndtri(ticks / 100), [f"{tick:g}" for tick in ticks])
    axes[0].set_ylabel("originals rejected, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure
