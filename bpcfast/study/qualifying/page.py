"""A qualification as one page, with one plot."""

from matplotlib.figure import Figure

from bpcfast import markup
from bpcfast.lots.outputs.report_charts import AMBER, GREEN, GREY, RED, embedded
from bpcfast.lots.outputs.report_page import page_of
from bpcfast.scoring.certificate import percent
from bpcfast.study.qualifying.findings import NEEDED, SIDES, Qualification, SizeFinding

_HEADER = "--dots", "Symbol, mm", "Labels", "Forger misreads", "Separation", "Outcome"
_HOW_TO_READ = (
    "Small symbols are hard for a forger to read, but also for your camera. Large ones he reads "
    "without an error. The separation tells how far his best copy lies from the originals, in "
    f"their standard deviations, for a pattern of {SIDES[0]} symbols per side. It must reach "
    f"{NEEDED:g}; a larger pattern makes up for less."
)


def _plot(qualification: Qualification) -> str:
    def colour(finding: SizeFinding) -> str:
        return RED if not finding.side else GREEN if finding is qualification.best else AMBER

    def caption(finding: SizeFinding) -> str:
        return "of no use" if finding.problem else f"misreads\n{percent(finding.misreads)}"

    findings, figure = qualification.findings, Figure((7.2, 3.6), layout="constrained")
    axes, places = figure.subplots(), range(len(findings))
    heights = [finding.separation for finding in findings]
    bars = axes.bar(places, heights, 0.6, color=[*map(colour, findings)], zorder=2)
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.bar_label(bars, [*map(caption, findings)], padding=3, bbox=behind)
    unit = SizeFinding(findings[0].printed, 0, separation=1)
    for side in SIDES[::2]:
        needed = NEEDED / unit.separation_at(side)
        axes.axhline(needed, color=GREY, linestyle=":", zorder=1)
        at_the_right = axes.get_yaxis_transform()
        axes.text(
            1.01,
            needed,
            f"needed at --size {side}",
            transform=at_the_right,
            va="center",
            color=GREY,
        )
    axes.set_xticks(places, [f"{x.printed.dots}\n{x.millimetres():.3f} mm" for x in findings])
    axes.set(xlabel="dots per symbol", ylabel="separation of the forger's copy")
    axes.set(xlim=(-0.7, len(findings) - 0.3), ylim=(0, 1.25 * max(*heights, NEEDED)))
    axes.spines[["top", "right"]].set_visible(False)
    return embedded(figure)


def _row(finding: SizeFinding) -> list[object]:
    measured = ["", ""] if finding.problem else [percent(finding.misreads), finding.separation]
    size = finding.printed.dots, f"{finding.millimetres():.3f}", finding.labels
    return [*size, *measured, finding.outcome()]


def page(qualification: Qualification) -> str:
    kind = "" if qualification.best.side else ' class="warning"'
    return page_of(
        "Qualification of a press",
        f"<h1>Qualification of a press</h1>\n"
        f"<p{kind}><b>{markup.text(qualification.advice())}</b></p>\n"
        f'<img alt="The separation for each size of symbol" src="{_plot(qualification)}">\n'
        f"<p>{_HOW_TO_READ}</p>\n"
        + markup.table(_HEADER, map(_row, qualification.findings))
        + markup.notes(qualification.notes()),
    )
