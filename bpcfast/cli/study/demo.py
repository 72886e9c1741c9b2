"""`bpcfast demo`."""

import shlex
import time
from pathlib import Path
from typing import Annotated

from typer import Argument

from bpcfast.cli import terminal
from bpcfast.cli.terminal import say


def demo(
    folder: Annotated[Path, Argument(help="Where its files go.")] = Path("bpcfast-demo"),
) -> None:
    """Simulate a lot, calibrate, verify and report."""
    from bpcfast.lots import jobs
    from bpcfast.lots.outputs import report_page
    from bpcfast.lots.outputs.lot_report import report_of
    from bpcfast.lots.outputs.result_reader import read_results
    from bpcfast.study import demo_lot as files

    names = "templates", "originals", "fakes", "lot", "model.json", "results.parquet", "report.html"
    templates, originals, fakes, lot, model_file, results, page = (str(folder / n) for n in names)
    size, known = files.SCENE.size, len(files.CALIBRATION)
    say(f"1. Simulating {size}x{size} patterns: printed, copied by a forger, and photographed.")
    with terminal.progress("Simulating", known + len(files.LOT)) as advance:
        files.write_files(folder, advance)
    say("", f"2. Calibrating on {known} originals and {known} fakes.")
    model = jobs.calibrate_files(templates, originals, fakes)
    model.save(model_file)
    terminal.show_model(model)
    say("", f"3. Verifying unseen items, with {len(files.FAKES)} fakes and 2 bad files among them.")
    start = time.perf_counter()
    rows = jobs.verify_files(model, lot, templates, output=results).to_pylist()
    seconds, written = time.perf_counter() - start, report_of(read_results(results))
    terminal.show_summary(written.models[0].summary, seconds)
    called = {int(row["id"]) for row in rows if row["verdict"] == "fake"}
    caught = len(called & set(files.FAKES))
    wrong = len(called) - caught
    say(f"It caught {caught} of {len(files.FAKES)} fakes, and called {wrong} originals fake.")
    written.source.title = "a simulated lot"
    report_page.save(written, page)
    say("", f"All of this is simulated. The lot's report is {page}", "With your own files:")
    learn = ["--templates", templates, "--originals", originals, "--fakes", fakes]
    check = [lot, "--templates", templates, "--model", model_file]
    say(f"  bpcfast calibrate {shlex.join([*learn, '-o', model_file])}")
    say(f"  bpcfast verify {shlex.join([*check, '-o', results, '--report', page])}")
    say("To check the files of this lot in a browser (it needs the serve extra):")
    say(f"  bpcfast serve {shlex.join(check[1:])}")
    say(f"Then open http://127.0.0.1:8000, and drop files from {lot} on the page.")
