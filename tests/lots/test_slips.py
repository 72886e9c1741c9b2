"""Slips in names, folders, workers and outputs."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
import types
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

import bpcfast
from bpcfast.cli import main
from bpcfast.lots import cluster
from bpcfast.lots.inputs.opening import open_lot
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.key import create_key
from bpcfast.lots.templates.pack import write_pack
from bpcfast.lots.templates.serials import parse_serials
from bpcfast.lots.templates.store import open_store
from bpcfast.read_options import ReadOptions
from bpcfast.study.simulator import physics
from tests.conftest import command, python, run, verdicts

SERIAL = "400123456780"
pytestmark = pytest.mark.filterwarnings("ignore:captures are paired", "ignore:left out")


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    """`brand.key`, its `templates/`, and in `lot/` a print of each of five serials."""
    folder = tmp_path_factory.mktemp("keyed")
    document = {"format": "bpcfast key", "format_version": 1, "height": 64, "width": 64}
    key = type(create_key(folder / "other.key", 64))("", (64, 64), bytes(32))
    (folder / "brand.key").write_text(
        json.dumps(document | {"secret": "00" * 32, "check": key.check})
    )
    rng = np.random.default_rng(0)
    for name in ("lot", "templates"):
        (folder / name).mkdir()
    for serial in ("1", "2", "3", "4", SERIAL):
        sheet = physics.print_sheet(physics.artwork(key.template(serial)), physics.Press(), rng)
        capture = physics.photograph(sheet, physics.Camera(), rng)
        Image.fromarray(capture).save(folder / f"lot/{serial}.png")
        Image.fromarray(key.template(serial) > 0).save(folder / f"templates/{serial}.png")
    return folder


@pytest.mark.parametrize("store", ["brand.key", "templates", "templates/1.png"])
@pytest.mark.filterwarnings("ignore:.*match no template")
def test_what_could_be_a_picture_has_a_row_and_a_sidecar_has_none(model, keyed, tmp_path, store):
    shutil.copy(keyed / "lot/1.png", tmp_path)
    pictures = {"5.pdf": b"%PDF-1.4", "6.raw": b"\1\2\0", "7.png.part": b"", "8": b"<svg>"}
    sidecars = {"1.json": b"{}", "1.meta": b"\0\1", "notes": b"caf\xe9\n", ".gitkeep": b""}
    for name, content in (pictures | sidecars).items():
        (tmp_path / name).write_bytes(content)
    table = bpcfast.verify_files(model, tmp_path, keyed / store)
    assert [os.path.basename(path) for path in table["capture"].to_pylist()] == ["1.png", *pictures]
    assert verdicts(table) == ["genuine"] + ["unreadable"] * 4


@pytest.mark.parametrize("store", ["brand.key", "templates"])
@pytest.mark.filterwarnings("ignore:.*match no template")
def test_a_mangled_serial_is_named(model, keyed, tmp_path, store):
    restorable = [f"{SERIAL}.0", f'="{SERIAL}"', f"'{SERIAL}", "400,123,456,780", f"{SERIAL} (1)"]
    names = [*restorable, f"\u200b{SERIAL}", "4.00123E+11", "400123000000"]
    capture = str(keyed / f"lot/{SERIAL}.png")
    pq.write_table(pa.table({"capture": [capture] * 8, "template": names}), tmp_path / "m.parquet")
    rows = bpcfast.verify_files(model, tmp_path / "m.parquet", keyed / store).to_pylist()
    assert {row["verdict"] for row in rows} == {"unreadable"}
    assert all(
        f"{SERIAL} is meant" in r["reason"] or f"shows {SERIAL}," in r["reason"] for r in rows[:6]
    )
    assert all("a spreadsheet has cut its digits" in row["reason"] for row in rows[6:])


def test_the_stream_takes_a_serial_as_readers_send_it(keyed, site):
    forms = [f'"{SERIAL}\\r"', f'"{SERIAL} "', f"{SERIAL}.0", SERIAL, "4.00123E+11"]
    lines = "".join(f'{{"capture": "lot/{SERIAL}.png", "template": {form}}}\n' for form in forms)
    arguments = "stream", "-m", site / "model.json", "--key", "brand.key"
    answers = run(*arguments, input=lines.encode(), cwd=keyed).stdout.splitlines()
    assert [json.loads(line)["verdict"] for line in answers] == ["genuine"] * 4 + ["unreadable"]


def test_a_key_takes_a_serial_in_one_spelling_only(keyed):
    key = bpcfast.load_key(keyed / "brand.key")
    for seven in (b"7", 7.0, np.float32(7), np.int8(7), pa.scalar(7), np.array(7)):
        assert np.array_equal(key.template(seven), key.template("7"))
    assert not np.array_equal(key.template("7.0"), key.template("7"))  # text is a stored format
    for doubtful in (None, 7.5, float("nan"), 2.0**60, np.float32(SERIAL), True, ["7"]):
        with pytest.raises(bpcfast.BpcfastError, match="a serial is"):
            key.template(doubtful)
    with pytest.raises(bpcfast.BpcfastError, match="cut its digits"):
        parse_serials(["4.00123E+11"])


def test_names_that_are_no_serials_are_blamed_on_the_pairing(model, keyed, tmp_path):
    for number, path in enumerate((keyed / "lot").iterdir()):
        shutil.copy(path, tmp_path / f"IMG_{number}.png")
    with pytest.warns(UserWarning, match="5 of 5 .* pairing .* no name seems to be a serial"):
        bpcfast.verify_files(model, tmp_path, key=keyed / "brand.key")


def test_serials_from_a_pipe_that_pauses():
    reader, writer = os.pipe()

    def write():
        with open(writer, "w", buffering=1) as pipe:
            pipe.write("1..5\n")
            time.sleep(0.3)
            pipe.write("6..10\n")

    threading.Thread(target=write).start()
    assert len(parse_serials([], f"/dev/fd/{reader}")) == 10


def test_a_file_under_a_lease_is_waited_for(keyed, monkeypatch):
    real = os.open

    def leased(path, flags):
        if flags & os.O_NONBLOCK:
            raise BlockingIOError(11, "Resource temporarily unavailable")
        return real(path, flags)

    monkeypatch.setattr(os, "open", leased)
    assert bpcfast.read_image(keyed / "lot/1.png").shape == (64, 64)


def test_threads_never_share_an_archive(model, keyed, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "lot.zip", "w") as archive:
        for number in range(100):
            archive.write(keyed / "lot/1.png", f"{number}.png")
    real, inside = zipfile.ZipExtFile.read, threading.Lock()

    def alone(*arguments):
        assert inside.acquire(blocking=False)
        time.sleep(0.001)
        inside.release()
        return real(*arguments)

    monkeypatch.setattr(zipfile.ZipExtFile, "read", alone)
    table = bpcfast.verify_files(model, tmp_path / "lot.zip", keyed / "templates/1.png", threads=8)
    assert verdicts(table) == ["genuine"] * 100


@pytest.mark.parametrize("store", ["brand.key", "pack.arrow", "templates"])
def test_a_worker_proves_that_its_templates_are_the_clients(model, keyed, tmp_path, store):
    folder = shutil.copytree(keyed, tmp_path / "site")
    templates = [(path.stem, str(path)) for path in (folder / "templates").iterdir()]
    write_pack(templates, folder / "pack.arrow")
    shard = open_lot(folder / "lot", open_store(folder / store), ReadOptions()).shard(range(5))
    sent = (
        pickle.dumps((Task(model, ReadOptions()), shard)),
        shard.spot_check(2),
        bpcfast.__version__,
    )
    assert verdicts(cluster._judge_shard(*sent).table) == ["genuine"] * 5
    shutil.copy(folder / "other.key", folder / "brand.key")
    write_pack([*templates, ("9", templates[0][1])], folder / "pack.arrow")
    shutil.copy(folder / "templates/2.png", folder / "templates/1.png")
    with pytest.raises(bpcfast.BpcfastError, match="not the client's"):
        cluster._judge_shard(*sent)


def test_a_scheduler_gets_nothing_that_it_would_open(model, keyed, monkeypatch):
    sent = []

    class Client(types.SimpleNamespace):
        __enter__ = __exit__ = lambda *_: None

        def submit(self, function, *arguments, **_):
            sent.extend(arguments)

    monkeypatch.setattr("distributed.Client", lambda *_, **__: Client())
    lot = open_lot(keyed / "lot", open_store(keyed / "brand.key"), ReadOptions())
    with cluster.cluster_workers(Task(model, ReadOptions()), lot, "mock") as workers:
        workers.submit(range(5))
    assert [type(argument) for argument in sent] == [bytes, list, str]


@pytest.mark.parametrize("zipped", [False, True])
def test_resume_sees_replaced_pictures(model, keyed, tmp_path, monkeypatch, zipped):
    lot = tmp_path / ("lot.zip" if zipped else "1.bmp")

    def write(serial):
        Image.open(keyed / f"lot/{serial}.png").save(tmp_path / "1.bmp")
        if zipped:
            with zipfile.ZipFile(lot, "w") as archive:
                archive.write(tmp_path / "1.bmp", "1.bmp")
        os.utime(lot, (serial * zipped, serial * zipped))

    def as_on_windows(path, real=os.stat, **options):
        try:
            return real(path, **options)
        except NotADirectoryError:
            raise FileNotFoundError(2, "The system cannot find the path specified") from None

    monkeypatch.setattr(os, "stat", as_on_windows)
    options = {"templates": keyed / "templates", "output": f"{tmp_path}/parts/", "resume": True}
    write(1)
    bpcfast.verify_files(model, lot, **options)
    write(2)
    with pytest.raises(bpcfast.BpcfastError, match="its files have changed"):
        bpcfast.verify_files(model, lot, **options)


def test_windows_locks_its_parts_and_has_two_drives(model, keyed, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    def no_shared_path(_):
        raise ValueError("Paths don't have the same drive")

    files = [keyed / "lot/1.png", shutil.copy(keyed / "lot/2.png", tmp_path)]
    monkeypatch.setattr(os.path, "commonpath", no_shared_path)
    assert verdicts(bpcfast.verify_files(model, files, keyed / "templates")) == ["genuine"] * 2
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=refuse, LK_NBLCK=2))
    monkeypatch.setattr("bpcfast.lots.outputs.parts.sys", types.SimpleNamespace(platform="win32"))
    with pytest.raises(bpcfast.BpcfastError, match="another run is writing"):
        bpcfast.verify_files(model, files, keyed / "templates", output=f"{tmp_path}/parts/")


def test_finished_results_outlive_a_failed_rename(model, keyed, tmp_path, monkeypatch):
    def open_in_a_spreadsheet(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", open_in_a_spreadsheet)
    with pytest.raises(bpcfast.BpcfastError, match="is kept as") as raised:
        bpcfast.verify_files(model, keyed / "lot", keyed / "templates", output=tmp_path / "r.csv")
    (kept,) = tmp_path.glob("r-*.csv")
    assert str(kept) in str(raised.value) and kept.read_text().count("genuine") == 5


def test_encoded_columns_of_a_manifest_reach_every_output(model, keyed, site, tmp_path):
    paths = sorted(map(str, (keyed / "lot").iterdir()))
    pallets, notes = pa.array("abcde").dictionary_encode(), pa.array("vwxyz", pa.string_view())
    table = pa.table({"capture": pa.array(paths).dictionary_encode(), "pallet": pallets})
    pq.write_table(table, tmp_path / "m.parquet", row_group_size=3)
    done = run(
        "verify",
        "m.parquet",
        "-t",
        keyed / "templates",
        "-m",
        site / "model.json",
        "-o",
        "-",
        cwd=tmp_path,
    )
    assert pa.ipc.open_stream(done.stdout).read_all()["pallet"].to_pylist() == list("abcde")
    bpcfast.verify_files(
        model, tmp_path / "m.parquet", keyed / "templates", output=tmp_path / "r.arrow"
    )
    assert pa.ipc.open_file(tmp_path / "r.arrow").read_all()["pallet"].to_pylist() == list("abcde")
    table = table.append_column("note", notes)
    with pa.ipc.new_file(tmp_path / "m.arrow", table.schema) as file:
        file.write_table(table)
    fused = bpcfast.verify_files(model, tmp_path / "m.arrow", keyed / "templates", fuse=True)
    assert fused["note"].to_pylist() == list("vwxyz")


def test_a_report_on_a_csv_whose_own_column_begins_empty(model, keyed, site, tmp_path):
    (tmp_path / "m.csv").write_text(f"capture,note\n{keyed}/lot/1.png,\n{keyed}/lot/2.png,late\n")
    bpcfast.verify_files(model, tmp_path / "m.csv", keyed / "templates", output=tmp_path / "r.csv")
    header, empty, late = (tmp_path / "r.csv").read_text().splitlines(keepends=True)
    (tmp_path / "r.csv").write_text(header + empty * 9000 + late)
    assert run("report", "r.csv", "-m", site / "model.json", cwd=tmp_path).returncode == 0


def test_a_reader_who_has_left_changes_nothing(keyed, site, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = command("verify", keyed / "lot", "-t", keyed / "templates", "-m", site / "model.json")
    done = subprocess.run([*line, "--report", tmp_path / "r.html"], stdout=writer, stderr=writer)
    assert done.returncode == 0 and (tmp_path / "r.html").exists()
    assert subprocess.run(command("--help"), stdout=writer, stderr=writer).returncode != 1


@pytest.mark.parametrize("error", [EOFError, BrokenPipeError(32, "Broken pipe"), SystemExit(1)])
def test_no_failure_ends_with_exit_code_1(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("bpcfast.scoring.model.load_model", fail)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("warnings.showwarning", None)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(sys, "argv", ["bpcfast", "verify", "lot", "-m", "model.json"])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 2


def test_a_damaged_compile_cache_heals(tmp_path):
    code = (
        "import numpy as np\nfrom bpcfast.kernels.patterns import is_binary\n"
        "print(is_binary(np.ones(9, np.uint8)), len(is_binary.stats.cache_hits))"
    )
    python(code, NUMBA_CACHE_DIR=str(tmp_path))
    for suffix, damage in (
        ("nbi", lambda _: b""),
        ("nbc", lambda c: c[:600] + bytes(99) + c[699:]),
    ):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "True 0\n"
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "True 1\n"
