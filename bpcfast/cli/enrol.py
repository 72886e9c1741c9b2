"""`bpcfast enrol`."""

import time
from typing import Annotated

from typer import Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError


def enrol(
    captures: flags.Captures,
    model: flags.ModelFile,
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    output: Annotated[
        str,
        flags.output("FILE", "The enrolled prints. They are added to it."),
    ] = "prints.db",
    results: Annotated[
        str | None,
        Option(metavar="FILE", help="A row for each item: .parquet, .arrow, .csv or .jsonl."),
    ] = None,
    replace: Annotated[
        bool, Option("--replace", help="Replace the prints that these serials have already.")
    ] = False,
    fuse: flags.Fuse = False,
    pair_by: flags.PairBy = None,
    expect: flags.Expect = None,
    encoding: flags.Encoding = None,
    hint: flags.HintText = None,
    threads: flags.Threads = None,
) -> None:
    """Record each genuine print's own grain, so that `verify --enrolled` passes no other print.

    The exit code is 0 only if every item is enrolled afterwards.
    """
    from bpcfast.lots import enrolling, jobs
    from bpcfast.lots.enrolled import PrintStore
    from bpcfast.lots.enrolling import Outcome, Register
    from bpcfast.lots.outputs import result_writer
    from bpcfast.lots.running import Run
    from bpcfast.lots.tasks import Task
    from bpcfast.lots.templates.store import open_store
    from bpcfast.read_options import ReadOptions
    from bpcfast.scoring.model import load_model

    flags.keep_inputs([output, results], [templates, key, model, *captures, *(expect or [])])
    if results and result_writer.is_parts(results):
        raise BpcfastError(f"--results takes a file, and {results} is a folder")
    reading = ReadOptions(
        fuse=fuse, pair_by=pair_by, encoding=encoding, hint=flags.hint_of(hint), threads=threads
    )
    task, start = Task(load_model(model), reading, enrols=True), time.perf_counter()
    grid, run = task.preprocessing.grid, Run(progress=terminal.bars())
    lot = jobs.open_lot_for(task, captures, open_store(templates, key), run, expect or None)
    register = Register(PrintStore(output, writes=True), grid, replace)
    summary, outcomes, replaced = enrolling.enrol_lot(task, lot, register, run, results)

    terminal.show_summary(summary, time.perf_counter() - start)
    say(*(f"note: {remark}" for remark in lot.remarks()))
    new, known, replacements = (outcomes[outcome] for outcome in Outcome)
    say(f"{output}: {new:,} new print(s), {known:,} enrolled before, {replacements:,} replaced")
    terminal.some([f"replaced: {name}" for name in replaced], len(replaced), replacements)
    terminal.paragraph(str(register.enroller.evidence))
    for weakness in register.enroller.evidence.weaknesses():
        terminal.paragraph(f"warning: {weakness}")
    say(*([f"Wrote {results}"] if results else []))
    if not summary.all_genuine:
        raise terminal.NotAllGenuine
