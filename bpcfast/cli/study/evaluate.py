"""`bpcfast evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say


def _show_table(rows: list[dict[str, Any]]) -> None:
    """As the paper lays it out: the four rules across, order and shots down; then the others."""
    from bpcfast.markup import columns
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
    say(f"Against {rows[0]['fake']}: average error in %, at the best threshold on the test set")
    say("(and, in brackets, at the threshold chosen on the training set)")
    say("", *columns([["", *PAPER_NAMES.values()], *paper]))
    say("", *columns([["", *shots.values()], *others]), "")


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
    from bpcfast.study.experiments.evaluating import evaluate_files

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
            match_histograms=match_histograms,
            locate=locate,
            hint=flags.hint_of(hint),
            threads=threads,
        )
    evaluation.save(output)
    rows = evaluation.table.to_pylist()
    for kind in dict.fromkeys(row["fake"] for row in rows):
        _show_table([row for row in rows if row["fake"] == kind])
    terminal.some([f"note: {note}" for note in evaluation.notes])
    say(f"Wrote {output / 'table.csv'}, with the figures beside it")
