"""What the manual takes from the code and from its own tables."""

from matplotlib.figure import Figure

import bpcfast
from benchmarks import pages
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Step
from bpcfast.study.simulator.forgers import FORGERS


def _outcome(finding):
    return f"`{finding.verdict}`" + (f", `{finding.code}`" if finding.code else "")


def _row(case):
    when = " and ".join(f"`{condition}`" for condition in case.when) or "always"
    then = "" if case.step == Step.SECOND_LOOK else _outcome(case.finding)
    return case.name, when, case.step.words if case.step else "", then


def table_of_cases():
    heading = "case", "when", "first", "verdict, code"
    return "\n\n".join(
        f"**{number}. {question}**\n\n{pages.table(heading, map(_row, cases))}"
        for number, (question, cases) in enumerate(TABLE.questions.items(), 1)
    )


def table_of_signature_cases():
    rows = [(name, when, _outcome(finding)) for name, when, finding in comparing.CASES]
    return pages.table(("case", "when", "verdict, code"), rows)


def cases():
    pages.publish("cases", table_of_cases())
    pages.publish("signature-cases", table_of_signature_cases())


def _rows_by_name(table):
    return {name: cells for name, *cells in pages.published_rows(table)}


def _speed_figures(shops):
    stages, (lots, *_) = _rows_by_name("stages"), pages.published_rows("cores")
    frame = _rows_by_name("inspector")["a frame at 3 pixels per symbol"]
    sheets = pages.span((row[3] for row in pages.published_rows("sheets")), "{:.1f}")
    where = pages.published("sheets").split(" | ")[0].removeprefix("| simulated, ")
    recent, processor = _rows_by_name("recent-processor"), pages.published("machine").split(":")[0]

    def against_the_script(stage):
        (old_time, _, old_ratio, _), (ratio, time) = stages[stage], recent[stage]
        return (
            f"**{float(old_ratio[:-1]):.1f} to {ratio} times as fast as the script** at 228x228 "
            f"({old_time} µs on a {processor}, and {time} on a Zen 5)"
        )

    score, verdict = map(
        against_the_script, ("`Model.score`, `llr`", "arrays to verdicts, default model")
    )
    return {
        "`Model.score` with `llr`: threshold, 512 counts and weights, but no check": f"{score}; "
        f"in the shops, {shops('`Model.score` with `llr`')} times",
        "a full verdict: the default score, every check of the picture, and a row": f"{verdict}; "
        f"in the shops, {shops('originals')} times on originals and {shops('fakes')} on fakes",
        "one crop per call": f"{shops('the inspector on originals')} times as fast as the script",
        "a lot of 228x228 TIFF files": f"{lots[1]} labels per second on two cores; on one thread, "
        f"{stages['TIFF files to Parquet, default model'][2][:-1]} times as fast as the script",
        "a frame of 1.3 megapixels, with a hint": f"{int(frame[0].replace(',', '')) / 1000:.1f} ms",
        "a scanned A4 sheet of 48 labels": f"{sheets} seconds {where}",
    }


def _error_figures(shops):
    passing = [cell.split()[0] for row in pages.published_rows("enrolled") for cell in row[3:5]]
    column = 2 + FORGERS.index("averaged")
    averaged = [row[column] for row in pages.published_rows("default-forgers")]
    by_averaging, if_enrolled = (f"{pages.span(x)} % of the copies" for x in (averaged, passing))
    accused, passed = shops("at worst: originals that are `fake`"), shops("at worst: learnt fakes")
    one, five = (shops(f"{runs}: on rougher paper") for runs in ("one run", "five runs"))
    changed = shops("one run: with the worst change", "five runs: with the worst change")

    def against_networks(calibration):
        originals, network, hedged, _ = _rows_by_name("skilled")[calibration]
        return (
            f"{originals} % of originals pass, {network} % of a neural network's copies, and "
            f"{hedged} % if it hedges"
        )

    return {
        "calibrated on 300 originals": f"{against_networks('300 originals')}. "
        f"{shops('at worst: photocopies')} % of photocopies pass",
        "calibrated on 48 originals": against_networks("48 originals"),
        "under another camera than the calibration's, at worst": against_networks(
            "another camera, the worst"
        ),
        "calibrated on eight cameras, at worst": against_networks("eight cameras, the worst"),
        "with the worst change of camera or ink": f"{changed} % of originals "
        f"pass, {accused} % are called `fake`, and "
        f"{passed} % of a linear filter's copies pass",
        "on a rougher paper": f"{one} % of originals pass after a "
        f"calibration on one print run, and {five} % after one on five",
        "a forger with the same press, who averages eight prints": f"**{by_averaging} pass**",
        "the same forger, or stolen artwork, with enrolled prints": f"{if_enrolled} pass",
    }


def _real_figures():
    halves, few = pages.published_rows("real"), pages.published_rows("few-templates")
    originals, reprints = ([row[k].split(" of ") for row in halves] for k in (2, 3))
    accepted = pages.span((100 * int(count) / int(total) for count, total in originals), "{:.1f}")
    accused = max(float(cell[:-2]) for row in few for cell in row[-3:])
    passed = sum(int(count) for count, _ in reprints) + sum(int(row[3].split()[0]) for row in few)
    return (
        f"{accepted} % of originals pass, and {passed} reprints. With glare, lost rows or a tone "
        f"curve painted on, up to {accused:g} % of originals are called `fake`"
    )


def headline_table():
    """Every figure is read from a published table."""

    def shops(*names):
        rows = _rows_by_name("presses") | _rows_by_name("shops")
        return pages.span(cell for name in names for cell in rows[name])

    simulated = _speed_figures(shops) | _error_figures(shops)
    rows = [(f"simulated: {name}", figure) for name, figure in simulated.items()]
    return pages.table(
        ("case", "result"), [*rows, ("real: 89 photos of QR labels", _real_figures())]
    )


def headline():
    pages.publish("headline", headline_table())


def pictures():
    """A corner of a simulated template, of its print, and of a forger's copy."""
    templates, originals, fakes = bpcfast.simulate(201, 100, scale=4)
    model, corner = bpcfast.calibrate(templates[:200], originals[:200]), 40
    original, copy = model.verify(templates[200], [originals[200], fakes[200]])["verdict"]
    shown = {
        "the digital template": 255 * templates[200].repeat(4, 0).repeat(4, 1),
        f"a simulated original: {original}": originals[200],
        f"a simulated copy: {copy}": fakes[200],
    }
    figure = Figure((8.4, 3.0), layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, 3), shown.items(), strict=True):
        axes.imshow(picture[: 4 * corner, : 4 * corner], "gray", vmin=0, vmax=255)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(pages.IMAGES / "original-and-copy.png", dpi=90)
