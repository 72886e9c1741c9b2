"""The commands that judge prints: calibrate, verify and stream."""

import sys
import time
from typing import Annotated

from typer import Argument, Exit, Option

from bpcfast import atomic
from bpcfast.cli import options as shared
from bpcfast.cli import terminal
from bpcfast.cli.terminal import say

_STRATEGIES = (
    "auto; the paper's average, reliable, min-error or svm; hamming, pll or llr; or, needing no "
    "fakes, modelled-copy, residual, profile or combined."
)


def calibrate(
    originals: Annotated[
        list[str],
        Option(metavar="PATH", help="Captures of genuine prints: a folder, archive or manifest."),
    ],
    templates: shared.Templates = None,
    key: shared.KeyFile = None,
    fakes: Annotated[
        list[str] | None, Option(metavar="PATH", help="Captures of copies, if you have any.")
    ] = None,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The model.")
    ] = "model.json",
    strategy: Annotated[str, Option(metavar="NAME", help=_STRATEGIES)] = "auto",
    order: Annotated[
        str, Option(metavar="ad|da", help="Aggregate then decide, or decide then aggregate.")
    ] = "ad",
    miss_rate: Annotated[
        float | None, Option(metavar="RATE", help="Reject at most this share of originals.")
    ] = None,
    false_accept_rate: Annotated[
        float | None, Option(metavar="RATE", help="Accept at most this share of such fakes.")
    ] = None,
    mu: Annotated[float | None, Option(help="reliable: keep the patterns with P <= mu.")] = None,
    nu: Annotated[float | None, Option(help="min-error: keep those with an error <= nu.")] = None,
    k: Annotated[int | None, Option("--k", "-k", help="Keep this many patterns.")] = None,
    match_histograms: Annotated[
        bool | None, Option(help="Match histograms first. [default: only if auto finds a gain]")
    ] = None,
    fuse: shared.Fuse = False,
    pair_by: shared.PairBy = None,
    encoding: shared.Encoding = None,
    locate: shared.Locate = False,
    hint: shared.HintText = None,
    threads: shared.Threads = None,
) -> None:
    """Learn from captures of originals, and write a model with its certificate."""
    from bpcfast.lots import jobs, opening, stores
    from bpcfast.scoring.calibration import Settings, calibrate_sources

    settings = Settings(
        strategy, order, miss_rate, false_accept_rate, mu, nu, k,
        match_histograms, locate, shared.hint_of(hint), threads,
    )  # fmt: skip
    settings.check(bool(fakes))
    shared.keep_inputs([output], [templates, key, *originals, *(fakes or [])])
    atomic.check_writable(output)
    reading = opening.Reading(stores.open_store(templates, key), fuse, pair_by, locate, encoding)
    lots = [opening.open_lot(paths, reading) for paths in (originals, fakes) if paths]
    say(*dict.fromkeys(f"note: {remark}" for lot in lots for remark in jobs.remarks(lot)))
    with terminal.progress("Calibrating", sum(map(len, lots))) as advance:
        model = calibrate_sources(lots, settings, advance)
    model.save(output)
    terminal.show_model(model)
    say(f"Wrote {output}")


def verify(
    captures: Annotated[
        list[str],
        Argument(help="Folders, zip archives or images; or one manifest, table or .npy file."),
    ],
    model: shared.ModelFile,
    templates: shared.Templates = None,
    key: shared.KeyFile = None,
    output: Annotated[
        str | None,
        Option(
            "--output", "-o", metavar="OUT",
            help="A .parquet, .arrow, .csv or .jsonl file; DIR/ for parts; - for an Arrow stream.",
        ),
    ] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    resume: Annotated[bool, Option("--resume", help="Finish the lot begun in -o DIR/.")] = False,
    counts: Annotated[bool, Option("--counts", help="Add the 512 flips and counts.")] = False,
    fuse: shared.Fuse = False,
    pair_by: shared.PairBy = None,
    encoding: shared.Encoding = None,
    locate: shared.Locate = False,
    hint: shared.HintText = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    threads: shared.Threads = None,
) -> None:  # fmt: skip
    """Give every item of a lot a verdict: genuine, fake or unreadable."""
    from bpcfast.lots import jobs, opening, running, sinks, stores
    from bpcfast.scoring.model_file import load_model

    jobs.check_output(output, resume)
    shared.keep_inputs([output, report], [templates, key, model, *captures])
    if report:
        atomic.check_writable(report)
    task = running.Task(load_model(model), shared.hint_of(hint), counts)
    task.model.require_geometry(locate or None, task.hint)
    start, store = time.perf_counter(), stores.open_store(templates, key)
    reading = jobs.reading_for(task.model, store, fuse, pair_by, encoding)
    lot = opening.open_lot(captures, reading)
    listeners: list[sinks.Write] = []
    if report:
        from bpcfast.study.report import Report

        page = Report(task.schema(lot).metadata, ", ".join(captures))
        listeners.append(page.add)
    with terminal.progress("Verifying", len(lot)) as advance:
        listeners.append(lambda table: advance(table.num_rows))
        summary = jobs.run_lot(task, lot, output, listeners, resume, scheduler, threads)
    terminal.show_summary(summary, time.perf_counter() - start)
    say(*(f"note: {remark}" for remark in jobs.remarks(lot)))
    if report:
        page.save(report)
    say(*(f"Wrote {path}" for path in (output, report) if path and path != "-"))
    if not summary.all_genuine:
        raise Exit(terminal.NOT_ALL_GENUINE)


def stream(
    model: shared.ModelFile,
    templates: shared.Templates = None,
    key: shared.KeyFile = None,
    arrow: Annotated[
        bool, Option("--arrow", help="Arrow record batches in and out, in place of JSON Lines.")
    ] = False,
    hint: shared.HintText = None,
) -> None:
    """Answer requests from standard input, at once and in order.

    A request is a line such as {"id": "7", "capture": "7.png", "template": "7"}. The line `ready`
    on standard error says that all is loaded. It ends, with exit code 0, at the end of input or on
    SIGTERM.
    """
    from bpcfast.lots import running, stores
    from bpcfast.lots.stream import Server
    from bpcfast.scoring.model_file import load_model

    task = running.Task(load_model(model), shared.hint_of(hint))
    server = Server(task, stores.open_store(templates, key), say)
    try:
        server.serve(sys.stdin.buffer, sys.stdout.buffer, arrow)
    except OSError as error:
        raise atomic.cannot_write("to standard output", error) from None
