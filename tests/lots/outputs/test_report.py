import itertools
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bpcfast
from bpcfast.lots.outputs import report_charts, result_reader
from bpcfast.lots.outputs.lot_report import report_of
from bpcfast.lots.outputs.model_report import share_of_fakes
from bpcfast.lots.outputs.report_page import page as page_of
from bpcfast.lots.outputs.result_reader import StoredResults, read_results
from bpcfast.scoring import results
from tests.conftest import call, run
from tests.plant import SERIALS


def test_the_share_of_fakes_allows_for_the_models_errors(model):
    rng, certificate = np.random.default_rng(0), model.certificate
    for miss, accept in ((certificate.miss_bound, 0), (0, certificate.false_accept_bound)):
        seen = rng.binomial(5000, 0.2 * (1 - accept) + 0.8 * miss, 300)
        limits = [
            share_of_fakes({"genuine": 5000 - k, "fake": k, "unreadable": 0}, [certificate])
            for k in seen
        ]
        assert np.mean([low <= 0.2 <= high for low, high in limits]) > 0.95
    counts = {"genuine": 9, "fake": 1, "unreadable": 0}
    assert share_of_fakes(counts, [replace(certificate, fakes=None)]) == (0, None)


@pytest.mark.slow
def test_a_report_on_a_million_items_is_small_and_self_contained(model, unseen):
    tables = [model.verify(unseen[0], c) for c in (unseen[1], unseen[2], 0 * unseen[1])]
    batch = pa.concat_tables([tables[0]] * 248 + tables[1:]).combine_chunks()
    page = page_of(report_of(StoredResults("big", batch.schema.metadata, [batch] * 100)))
    assert len(page) < 300_000 and "1,000,000 items" in page and "too flat" in page
    text, pictures = re.subn(r'src="data:image/png;base64,[\w+/=]+"', "", page)
    assert pictures == 2 and not re.search(r"//|src=|href=|url\(|@import|<script|<link", text)


def lines_run_by(work):
    """A measure of work that does not depend on the machine."""
    lines, before = itertools.count(), sys.gettrace()

    def trace(*_):
        next(lines)
        return trace

    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return next(lines)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["original", "fake", "blurred"])
def test_the_work_on_one_serial_grows_only_with_its_rows(plant, tmp_path, no_charts, kind):
    journal = plant.journal(tmp_path / "j.db", {"000001": [kind] * 2}, serials=())
    call("journal", journal, "-o", tmp_path / "j.parquet")
    table = pq.read_table(tmp_path / "j.parquet")

    def work(times):
        rows = pa.concat_tables([table] * times).combine_chunks()
        source = StoredResults("one", table.schema.metadata, [rows])
        return lines_run_by(lambda: page_of(report_of(source)))

    work(1)  # for the imports
    assert work(400) < 4 * work(100)


@pytest.mark.slow
def test_no_thread_of_arrows_query_engine_is_left_to_abort_the_exit(plant, tmp_path):
    """`pyproject.toml` bans its functions, but cannot ban methods such as `Table.group_by`."""
    changes = {"000001": ["fake"], "000002": ["blurred", "original"]}
    plant.journal(tmp_path / "j.db", changes), plant.results(tmp_path / "r.parquet", changes)
    for number, source in enumerate(("j.db", "r.parquet")):
        arguments = "-X", "importtime", "-m", "bpcfast", "release", source, "-o", f"record-{number}"
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True)
        assert done.stdout == b"HOLD\n" and b"pyarrow.compute" in done.stderr
        assert b"acero" not in done.stderr and b"pyarrow.dataset" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r.parquet", "r.arrow", "r.csv", "r.jsonl"])
def test_a_report_from_every_format(model, site, tmp_path, name):
    shutil.copytree(site / "fakes", tmp_path / "lot")
    (tmp_path / "lot/000003.png").write_text("")
    bpcfast.verify_files(model, tmp_path / "lot", site / "templates", output=tmp_path / name)
    needs = ("-m", site / "model.json") if name in ("r.csv", "r.jsonl") else ()
    assert run("report", name, *needs, cwd=tmp_path).returncode == 0
    assert (
        "<b>11</b>fake" in (page := (tmp_path / "report.html").read_text()) and "empty file" in page
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:captures are paired")
def test_a_report_on_a_csv_whose_own_column_begins_empty(model, keyed, site, tmp_path):
    (tmp_path / "m.csv").write_text(f"capture,note\n{keyed}/lot/1.png,\n{keyed}/lot/2.png,late\n")
    bpcfast.verify_files(model, tmp_path / "m.csv", keyed / "templates", output=tmp_path / "r.csv")
    header, empty, late = (tmp_path / "r.csv").read_text().splitlines(keepends=True)
    (tmp_path / "r.csv").write_text(header + empty * 9000 + late)
    assert run("report", "r.csv", "-m", site / "model.json", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_log_attests_no_model_and_may_end_in_a_torn_line(model, site, tmp_path, name):
    bpcfast.verify_files(
        model, site / "originals", site / "templates", output=(log := tmp_path / name)
    )
    page = page_of(report_of(read_results(str(log), model)))
    assert "cannot check" in page and model.fingerprint[:16] not in page and "cut short" not in page
    whole = log.read_bytes()
    for content, items in ((whole[:-1], 12), (whole[:-90], 11), (whole + bytes(64), 12)):
        log.write_bytes(content)
        report = report_of(read_results(str(log), model))
        assert sum(report.counts.values()) == items
        assert ("cut short" in page_of(report)) == (content != whole[:-1])


def test_under_drift_the_true_share_is_withheld(model, unseen):
    for captures, drifts in ((unseen[1], False), (unseen[1] // 2 + 100, True)):
        table = model.verify(unseen[0], captures)
        report = report_of(StoredResults("lot", table.schema.metadata, [table]))
        assert bool(report.models[0].summary.drift) == drifts
        assert ("true share" in page_of(report)) != drifts


@pytest.mark.parametrize("items", [50, 5000])
def test_the_charts_mark_far_scores_and_show_unreadable_items(monkeypatch, items):
    monkeypatch.setattr(report_charts, "embedded", lambda figure: figure)
    scores, unreadable = np.random.default_rng(0).normal(0, 1, items), np.arange(items) == 7
    scores[[3, 7, 8, 20]] = 500, -0.123, 2, -300
    arguments = scores, unreadable, np.linspace(-2, 2, 50), 2.5
    in_order = report_charts.in_order(np.arange(items), *arguments)
    for figure in (report_charts.distribution(*arguments), in_order):
        legend = {text.get_text() for text in figure.legends[0].get_texts()}
        assert {
            "1 off the scale, up to 500",
            "1 off the scale, down to -300",
            "unreadable",
        } <= legend
    dots = [point for some in in_order.axes[0].collections for point in some.get_offsets().tolist()]
    assert [8, -0.123] in dots


def test_a_new_column_hides_no_code_and_a_users_column_is_not_taken_for_one(monkeypatch):
    first = list(results.COLUMNS)[: list(results.COLUMNS).index("contrast") + 1]

    def has_codes(*names):
        return "reason_code" in result_reader._wanted([*first, *names])

    columns = list(results.COLUMNS.items())
    columns.insert(list(results.COLUMNS).index("reason_code"), ("new", results.NUMBER))
    monkeypatch.setattr(results, "COLUMNS", dict(columns))
    assert has_codes("reason_code") and has_codes("new", "reason_code", "pallet")
    assert not has_codes("pallet", "reason_code") and not has_codes("product", "reason_code")


def reported(source, *flags):
    """The text above the first heading, and all of it."""
    page = source.with_suffix(".html")
    assert call("report", source, *flags, "-o", page).returncode == 0
    body = re.sub(r"</?(b|bdi|span)\b[^>]*>", "", page.read_text().partition("<body>")[2])
    return body.partition("<h2>")[0], body


@pytest.mark.usefixtures("no_charts")
def test_the_top_covers_every_model_of_a_journal_and_of_its_export(plant, model, site, tmp_path):
    journal = plant.journal(tmp_path / "j.db", serials=SERIALS[:5])
    with bpcfast.Station(model, templates=site / "templates", journal=journal) as station:
        for serial in range(6, 12):
            station.check(site / f"fakes/{serial:06}.png", serial, lane=3, fields={"lot": "L8"})
        for _ in range(5):
            station.check(b"")
    call("journal", journal, "-o", tmp_path / "export.parquet")
    for source in (journal, tmp_path / "export.parquet"):
        top, page = reported(source)
        assert "6 of 16 labels are fake" in top and "000011" in top and "None" not in page
        assert "more than once" not in page and page.count("could have missed") == 2
        assert re.search(r"Checked from 20\d\d-.* UTC", top) and "lane 3" in page
        assert "All 5 labels passed" in reported(source, "--where", "lot=L7")[0]
        assert "No label was pictured" in reported(source, "--until", "2001-01-01")[0]


@pytest.mark.usefixtures("no_charts")
@pytest.mark.filterwarnings("ignore:captures", "ignore:.*drifted")
def test_what_was_found_comes_first_and_lists_are_whole_or_say_how_many_more(plant, tmp_path):
    top, page = reported(plant.results(tmp_path / "r.parquet", {"000003": ["blurred", "again"]}))
    assert "All 30 labels passed" in top and "%" not in top and "Checked on 20" in top
    assert "no sign of a fake" in page and "passed at a retake" in page and "copy" not in top
    assert page.count("<li>") == 1
    top, page = reported(
        plant.results(tmp_path / "r.parquet", dict.fromkeys(SERIALS[5:], ("fake",)))
    )
    assert re.findall(r"<li>(\d+)", page) == SERIALS[5:] and "and 17 more" in top
    table = plant.model.verify(*bpcfast.simulate(1, 100, forger="sharpened")[::2])
    page = page_of(report_of(StoredResults("lot", table.schema.metadata, [table] * 333)))
    assert page.count("<li>") == 200 and "And 133 more" in page


@pytest.mark.usefixtures("no_charts")
@pytest.mark.parametrize("order", [1, -1])
def test_a_users_columns_choose_rows_and_pass_for_no_result(plant, tmp_path, order):
    own = {"duplicates": ["no", "yes"], "drift": [0.5, 1], "time": [1, 2], "product": ["A", "B"]}
    files = [str(plant.folder / f"{kind}/run1/000001.png") for kind in ("originals", "fakes")]
    manifest = pa.table({"capture": files} | dict(list(own.items())[::order]))
    pq.write_table(manifest, tmp_path / "m.parquet")
    flags = "-t", plant.templates, "-m", plant.folder / "model.json"
    call("verify", tmp_path / "m.parquet", *flags, "-o", stored := tmp_path / "r.parquet")
    top, _ = reported(stored, "--where", "product=A")
    assert "The label passed" in top and "alarm" not in top
    assert "1 of 1 label is fake" in reported(stored, "--where", "product=B")[0]
