"""Serials as people and other programs write them."""

import json
import os
import shutil
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bpcfast
from bpcfast.lots.templates.serial_lists import expected_items, parse_serials
from tests.conftest import run
from tests.lots.conftest import SERIAL

pytestmark = pytest.mark.filterwarnings("ignore:captures are paired", "ignore:left out")


def test_serials():
    serials = parse_serials(["A008..A011", "x", "5..6"])
    assert list(serials) == ["A008", "A009", "A010", "A011", "x", "5", "6"]
    for bad in (["7", "007"], ["../up"], ["9..1"]):
        with pytest.raises(bpcfast.BpcfastError):
            parse_serials(bad)


@pytest.mark.parametrize(
    "content",
    [
        "007\nA8\n",
        '"Serial"\r\n"007"\r\n"A8"\r\n',
        "serial,\n007,\nA8,\n",
        'Shipment 12\n\nid;remark;Serial No.\n1;"late; wet";007\n;;\n2;;A8\n',
    ],
)
def test_a_file_of_serials_is_a_list_or_a_table(tmp_path, content):
    (file := tmp_path / "serials.csv").write_text(content)
    assert list(parse_serials([], str(file))) == ["007", "A8"]
    assert expected_items(file) == [("007", None), ("A8", None)]


def test_an_open_quote_swallows_no_serial(tmp_path):
    (file := tmp_path / "serials.csv").write_text('serial,remark\n007,"late\nA8,\n')
    with pytest.raises(bpcfast.BpcfastError, match="not a valid list"):
        expected_items(file)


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
    for ambiguous in (None, 7.5, float("nan"), 2.0**60, np.float32(SERIAL), True, ["7"]):
        with pytest.raises(bpcfast.BpcfastError, match="a serial is"):
            key.template(ambiguous)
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
