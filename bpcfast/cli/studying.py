"""The commands that explain: demo, report and evaluate."""

import shlex
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bpcfast import atomic
from bpcfast.cli import options as shared
from bpcfast.cli import terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError


def demo(
    folder: Annotated[Path, Argument(help="Where its files go.")] = Path("bpcfast-demo"),
) -> None:
    """Simulate a lot, calibrate, verify and report, in under a minute."""
    from bpcfast.lots import jobs
    from bpcfast.study import demo as files
    from bpcfast.study.report import report_of

    names = "templates", "originals", "fakes", "lot", "model.json", "results.parquet", "report.html"
    templates, originals, fakes, lot, model_file, results, page = (str(folder / n) for n in names)
    size, known = files.SCENE.size, len(files.CALIBRATION)
    say(f"1. Simulating {size}x{size} patterns: printed, copied by a forger, and photographed.")
    with terminal.progress("Simulating", known + len(files.LOT)) as advance:
        files.write_files(folder, advance)
    say("", f"2. Calibrating on {known} originals and {known} fakes. A first run also compiles.")
    model = jobs.calibrate_files(templates, originals, fakes)
    model.save(model_file)
    terminal.show_model(model)
    say("", f"3. Verifying unseen items, with {len(files.FAKES)} fakes and 2 bad files among them.")
    start = time.perf_counter()
    rows = jobs.verify_files(model, lot, templates, output=results).to_pylist()
    seconds, written = time.perf_counter() - start, report_of(results)
    terminal.show_summary(written.summary, seconds)
    called = {int(row["id"]) for row in rows if row["verdict"] == "fake"}
    caught = len(called & set(files.FAKES))
    wrong = len(called) - caught
    say(f"It caught {caught} of {len(files.FAKES)} fakes, and called {wrong} originals fake.")
    written.title = "a simulated lot"
    written.save(page)
    say("", f"All of this is simulated. The lot's report is {page}", "With your own files:")
    learn = ["--templates", templates, "--originals", originals, "--fakes", fakes]
    check = [lot, "--templates", templates, "--model", model_file]
    say(f"  bpcfast calibrate {shlex.join([*learn, '-o', model_file])}")
    say(f"  bpcfast verify {shlex.join([*check, '-o', results, '--report', page])}")


def report(
    results: Annotated[str, Argument(help="A file or folder that `bpcfast verify` wrote.")],
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The page.")
    ] = "report.html",
    model: Annotated[
        str | None, Option("--model", "-m", metavar="FILE", help="Needed for CSV and JSON Lines.")
    ] = None,
) -> None:
    """Write one self-contained HTML page on a verified lot."""
    from bpcfast.scoring.model_file import load_model
    from bpcfast.study.report import report_of

    shared.keep_inputs([output], [results, model])
    page = report_of(results, None if model is None else load_model(model))
    page.save(output)
    if page.summary.drift:
        terminal.paragraph(f"warning: {page.summary.drift}.")
    say(f"Wrote {output}")
    if page.unfinished:
        raise BpcfastError(f"{page.unfinished}. Finish it with bpcfast verify --resume.")


def _show_table(rows: list[dict[str, Any]]) -> None:
    """As the paper lays it out: the four rules across, order and shots down; then the others."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from bpcfast.study.figures import PAPER_NAMES

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    cells = {
        (row["order"], row["shots"], row["strategy"]): (
            f"{100 * row['min_error']:.2f} ({100 * row['test_error']:.2f})"
        )
        for row in rows
    }
    shots = {n: "1 shot" if n == 1 else f"{n} shots" for n in sorted({r["shots"] for r in rows})}
    paper, others = (
        Table("", *PAPER_NAMES.values(), box=box.SIMPLE),
        Table("", *shots.values(), box=box.SIMPLE),
    )
    for order in ("ad", "da"):
        for number, label in shots.items():
            paper.add_row(
                f"{order.upper()}, {label}", *(cells[order, number, s] for s in PAPER_NAMES)
            )
    for name in dict.fromkeys(row["strategy"] for row in rows if not row["order"]):
        others.add_row(name, *(cells[None, number, name] for number in shots))
    say(f"Against {rows[0]['fake']}: average error in %, at the best threshold on the test set")
    say("(and, in brackets, at the threshold chosen on the training set)")
    console.print(paper, others)


def evaluate(
    originals: Annotated[
        list[str], Option(metavar="PATH", help="A folder of originals; repeat it for each run.")
    ],
    fakes: Annotated[
        list[str],
        Option(metavar="[KIND=]PATH", help="A folder of fakes; repeat it for each run and kind."),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Where tables and figures go.")
    ] = Path("evaluation"),
    templates: shared.Templates = None,
    key: shared.KeyFile = None,
    train: Annotated[int | None, Option(help="Items to train on. [default: half]")] = None,
    test: Annotated[int | None, Option(help="Items to test on. [default: the rest]")] = None,
    seed: Annotated[int, Option(help="Decides the split by template.")] = 0,
    repeats: Annotated[int, Option(help="Average over this many splits.")] = 1,
    match_histograms: Annotated[
        bool, Option("--match-histograms", help="Match histograms first, as the paper does.")
    ] = False,
    fuse: shared.Fuse = False,
    pair_by: shared.PairBy = None,
    locate: shared.Locate = False,
    hint: shared.HintText = None,
    threads: shared.Threads = None,
) -> None:
    """Run the paper's experiments: its table, its figures, codebooks and DET curves."""
    from bpcfast.study.evaluation import evaluate_files

    atomic.check_writable(output / "table.csv")
    with terminal.progress("Evaluating", 1) as advance:
        evaluation = evaluate_files(
            templates, originals, fakes, key=key, fuse=fuse, pair_by=pair_by, progress=advance,
            seed=seed, repeats=repeats, train=train, test=test, match_histograms=match_histograms,
            locate=locate, hint=shared.hint_of(hint), threads=threads,
        )  # fmt: skip
    evaluation.save(output)
    rows = evaluation.table.to_pylist()
    for kind in dict.fromkeys(row["fake"] for row in rows):
        _show_table([row for row in rows if row["fake"] == kind])
    terminal.some([f"note: {note}" for note in evaluation.notes])
    say(f"Wrote {output / 'table.csv'}, with the figures beside it")
