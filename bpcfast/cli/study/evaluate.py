"""`bpcfast evaluate`."""

from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.markup import columns


def _show_table(rows: list[dict[str, Any]]) -> None:
    """As the paper lays it out: the four rules across, order and shots down; then the others."""
    from bpcfast.study.experiments.experiment import PAPER_NAMES

    cells = {
        (row["order"], row["shots"], row["strategy"]): (
            f"{100 * row['min_error']:.2f} ({100 * row['test_error']:.2f})"
        )
        for row in rows
    }
    shots = {n: "1 shot" if n == 1 else f"{n} shots" for n in sorted({r["shots"] for r in rows})}
    paper = [
        [f"{order.upper()}, {label}", *(cells[order, number, name] for name in PAPER_NAMES)]
        for order in ("ad", "da")
        for number, label in shots.items()
    ]
    names = dict.fromkeys(row["strategy"] for row in rows if not row["order"])
    others = [[name, *(cells[None, number, name] for number in shots)] for name in names]
    fake, shown = rows[0]["fake"], rows[0]["trained_on"]
    against = fake + f", trained on {shown}" * (shown != fake)
    say(f"Against {against}: average error in %, at the best threshold on the test set")
    say("(and, in brackets, at the threshold chosen on the training set)")
    say("", *columns([["", *PAPER_NAMES.values()], *paper]))
    say("", *columns([["", *shots.values()], *others]), "")


def _show_transfer(rows: list[dict[str, Any]]) -> None:
    """For single shots: the mean errors of each strategy's matrix, and its worst cell."""
    from bpcfast.study.experiments.experiment import by_contender

    def mean(cells: list[dict[str, Any]]) -> str:
        return f"{100 * fmean(cell['test_error'] for cell in cells):.2f}" if cells else ""

    matrices = by_contender(row for row in rows if row["shots"] == 1)
    lines = [["trained on", "no fakes", "the same kind", "another kind", "at worst"]]
    for contender, cells in matrices.items():
        unaided = [cell for cell in cells if cell["trained_on"] is None]
        same = [cell for cell in cells if cell["trained_on"] == cell["tested_on"]]
        other = [cell for cell in cells if cell["trained_on"] not in (None, cell["tested_on"])]
        worst = max(other, key=lambda cell: cell["test_error"])
        where = f"{mean([worst])}, from {worst['trained_on']} to {worst['tested_on']}"
        lines.append([contender.label, *map(mean, (unaided, same, other)), where])
    say("Between kinds of fake: average error in %, at the threshold chosen on the training set")
    say("", *columns(lines), "")


def _show_comparison(rows: list[dict[str, Any]]) -> None:
    lines = [["shots", "trained on", "tested on", "difference", "95 % interval", "better"]]
    for row in rows:
        kinds = str(row["shots"]), row["trained_on"] or "no fakes", row["tested_on"]
        figures = f"{row['difference']:+.4f}", f"{row['low']:+.4f} to {row['high']:+.4f}"
        lines.append([*kinds, *figures, row["better"] or "neither"])
    say(f"The AUC of {rows[0]['first']}, less that of {rows[0]['second']}", "", *columns(lines), "")


def evaluate(
    originals: Annotated[
        list[str], Option(metavar="PATH", help="A folder of originals; repeat it for each run.")
    ],
    fakes: Annotated[
        list[str],
        Option(metavar="[KIND=]PATH", help="A folder of fakes; repeat it for each run and kind."),
    ],
    output: Annotated[Path, flags.output("DIR", "Where tables and figures go.")] = Path(
        "evaluation"
    ),
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    train: Annotated[int | None, Option(help="Items to train on. [default: half]")] = None,
    test: Annotated[int | None, Option(help="Items to test on. [default: the rest]")] = None,
    train_on: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="Train on this kind of fake, and test on all. [default: each]"),
    ] = None,
    scores: flags.OwnScores = None,
    compare: Annotated[
        tuple[str, str] | None,
        Option(metavar="ONE OTHER", help="Tell whether one score is better, or only luckier."),
    ] = None,
    seed: Annotated[int, Option(help="Decides the split by template.")] = 0,
    repeats: Annotated[int, Option(help="Average over this many splits.")] = 1,
    match_histograms: Annotated[
        bool, Option("--match-histograms", help="Match histograms first, as the paper does.")
    ] = False,
    fuse: flags.Fuse = False,
    pair_by: flags.PairBy = None,
    locate: flags.Locate = False,
    hint: flags.HintText = None,
    threads: flags.Threads = None,
) -> None:
    """Run the paper's experiments: its table, its figures, codebooks and DET curves."""
    from bpcfast.lots.outputs.result_writer import write_table
    from bpcfast.study import own_code
    from bpcfast.study.experiments.evaluating import evaluate_files
    from bpcfast.study.experiments.experiment import CONTENDERS, Contender, contender_named

    own = own_code.load(scores or ())
    for name in compare or ():  # before the long run
        contender_named(name, [*CONTENDERS, *map(Contender, own)])
    atomic.check_writable(output / "table.csv")
    with terminal.progress("Evaluating", 1) as advance:
        evaluation = evaluate_files(
            templates,
            originals,
            fakes,
            key=key,
            fuse=fuse,
            pair_by=pair_by,
            progress=advance,
            seed=seed,
            repeats=repeats,
            train=train,
            test=test,
            train_on=train_on,
            scores=own,
            match_histograms=match_histograms,
            locate=locate,
            hint=flags.hint_of(hint),
            threads=threads,
        )
    evaluation.save(output)
    rows = evaluation.table.to_pylist()
    for kind in dict.fromkeys(row["fake"] for row in rows):
        _show_table([row for row in rows if row["fake"] == kind])
    transfer = evaluation.transfer.to_pylist()
    if any(row["trained_on"] not in (None, row["tested_on"]) for row in transfer):
        _show_transfer(transfer)
    if compare:
        comparison = evaluation.compare(*compare)
        write_table(str(output / "comparison.csv"), comparison)
        _show_comparison(comparison.to_pylist())
    terminal.some([f"note: {note}" for note in evaluation.notes])
    say(f"Wrote {output / 'table.csv'}, with the figures beside it")
