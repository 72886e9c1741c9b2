"""`bpcfast verify`."""

import time
from typing import Annotated

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say


def verify(
    captures: flags.Captures,
    model: flags.ModelFile,
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    output: Annotated[
        str | None,
        flags.output(
            "OUT", "A .parquet, .arrow, .csv or .jsonl file; DIR/ for parts; - for an Arrow stream."
        ),
    ] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    resume: Annotated[bool, Option("--resume", help="Finish the lot begun in -o DIR/.")] = False,
    counts: Annotated[bool, Option("--counts", help="Add the 512 flips and counts.")] = False,
    fuse: flags.Fuse = False,
    pair_by: flags.PairBy = None,
    expect: flags.Expect = None,
    enrolled: flags.Enrolled = None,
    encoding: flags.Encoding = None,
    locate: flags.Locate = False,
    hint: flags.HintText = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    threads: flags.Threads = None,
) -> None:
    """Give every item of a lot a verdict: genuine, fake or unreadable."""
    from bpcfast.lots import jobs
    from bpcfast.lots.enrolled import open_prints
    from bpcfast.lots.outputs.result_writer import Write
    from bpcfast.lots.running import Run, run_lot
    from bpcfast.lots.tasks import Task
    from bpcfast.lots.templates.store import open_store
    from bpcfast.read_options import ReadOptions
    from bpcfast.scoring.model import load_model

    run = Run(output=output, resume=resume, scheduler=scheduler, progress=terminal.bars())
    flags.keep_inputs(
        [output, report], [templates, key, model, enrolled, *captures, *(expect or [])]
    )
    if report:
        atomic.check_writable(report)
    reading = ReadOptions(
        fuse=fuse,
        pair_by=pair_by,
        encoding=encoding,
        locate=locate,
        hint=flags.hint_of(hint),
        threads=threads,
    )
    task = Task(load_model(model), reading, counts, open_prints(enrolled))
    start = time.perf_counter()
    lot = jobs.open_lot_for(task, captures, open_store(templates, key), run, expect or None)
    listeners: list[Write] = []
    if report:
        from bpcfast.lots.outputs import lot_report, report_page
        from bpcfast.lots.outputs.result_reader import StoredResults

        found = lot_report.Report(StoredResults(", ".join(captures), task.schema(lot).metadata))
        listeners.append(found.add)
    summary = run_lot(task, lot, run, listeners)
    terminal.show_summary(summary, time.perf_counter() - start)
    for weakness in task.model.certificate.weaknesses():
        terminal.paragraph(f"warning: {weakness}")
    say(*(f"note: {remark}" for remark in lot.remarks()))
    if pair_by is None and task.preprocessing.locate and summary.none_matches:
        say("note: each file's name was taken for its serial. For barcodes, pass --pair-by barcode")
    if report:
        report_page.save(found, report)
    say(*(f"Wrote {path}" for path in (output, report) if path and path != "-"))
    if not summary.all_genuine:
        raise terminal.NotAllGenuine
