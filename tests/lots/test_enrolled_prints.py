import contextlib
import json
import sqlite3

import cv2
import numpy as np
import pyarrow.parquet as pq
import pytest
import zxingcpp

import bpcfast
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots import enrolled
from bpcfast.lots.enrolling import Arrivals, Register
from tests.conftest import grains_of, run
from tests.office import PRODUCT, art, scan


def test_a_print_is_found_by_its_serial_and_its_product(tmp_path, monkeypatch):
    monkeypatch.setattr(enrolled, "first_place", lambda serial: 0)  # all hashes collide
    prints = enrolled.PrintStore(str(tmp_path / "p.db"), writes=True)
    with prints.transaction():
        items = [("A07", None), ("B", "01"), ("C", "1"), ("C", "2")]
        for mark, found in enumerate(prints.look_up(Identity(*item) for item in items), 1):
            prints.add(found, bytes([mark]) * 512)
    prints.close()
    asked = {
        ("A7", None): 1,
        ("A7", "9"): 1,
        ("B", None): 2,
        ("B", "1"): 2,
        ("B", "2"): 0,
        ("C", "2"): 4,
        ("C", None): 0,
        ("D", None): 0,
        (None, None): 0,
    }
    with contextlib.closing(enrolled.PrintStore(prints.path)) as reading:
        assert reading.signatures([Identity(*item) for item in asked])[:, 0].tolist() == list(
            asked.values()
        )


def test_many_prints_are_stored_and_found_in_few_statements(tmp_path):
    items, rng = [Identity(f"S{k}") for k in range(300)], np.random.default_rng(0)
    signatures = rng.integers(1, 256, (300, 512), np.uint8)
    with contextlib.closing(enrolled.PrintStore(str(tmp_path / "p.db"), writes=True)) as prints:
        with pytest.raises(KeyError), prints.transaction():
            prints.add(*prints.look_up(items[:1]), bytes(512))
            raise KeyError  # so that one is never written
        with prints.transaction():
            for found, signature in zip(prints.look_up(items), signatures, strict=True):
                prints.add(found, signature.tobytes())
        asked = rng.integers(300, size=700)
        assert np.array_equal(prints.signatures([items[k] for k in asked]), signatures[asked])


@pytest.mark.filterwarnings("ignore")
def test_only_genuine_items_with_a_serial_reach_the_file(model, unseen, tmp_path):
    templates, originals, fakes = (array[:6] for array in unseen)
    captures = [fakes[0], *originals[1:]]
    items = [Identity(serial) for serial in ("0", "1", None, "3", "03", "5")]
    arrivals = Arrivals(items, grains_of(model, templates, captures))
    for number, enrol in enumerate([Register.enrol, Register.enrol_at_once]):
        with contextlib.closing(enrolled.PrintStore(f"{tmp_path}/{number}.db", True)) as prints:
            changes = enrol(Register(prints, model.parameters.preprocessing.grid), arrivals)
            table = model.verify(templates, originals, enrolled=prints.signatures(items))
        assert [row["enrolment"] or row.get("reason_code") for row in changes] == [
            None,
            "new",
            "no_serial",
            "new",
            "already_enrolled",
            "new",
        ]
        assert table["reason_code"].to_pylist() == [
            "not_enrolled",
            "",
            "not_enrolled",
            "",
            "bad_signature",
            "",
        ]


def column(path, name):
    return pq.read_table(path)[name].to_pylist()


@pytest.mark.slow
def test_a_run_is_enrolled_once_and_then_only_its_prints_pass(print_run, tmp_path):
    (folder, flags), prints, results = print_run, tmp_path / "prints.db", tmp_path / "r.parquet"
    first, second, reprints = (
        folder / name for name in ("originals/run1", "originals/run2", "fakes/run1")
    )
    model, template = bpcfast.load_model(flags[1]), bpcfast.read_image(flags[3])

    def enrol(*more):
        return run("enrol", *more, *flags, "-o", prints, "--results", results)

    def codes(captures):
        with (
            pytest.warns(match="enrolled prints")
            if captures == reprints
            else contextlib.nullcontext()
        ):
            return bpcfast.verify_files(model, captures, flags[3], enrolled=prints)[
                "reason_code"
            ].to_pylist()

    files = sorted(first.iterdir())[:38]
    done = enrol(*files)
    assert (
        done.returncode == 0
        and "38 new" in done.stderr
        and "matched in 0 of 342 pairs" in done.stderr
    )
    with contextlib.closing(sqlite3.connect(prints)) as connection:
        stored = [
            row[0] for row in connection.execute("SELECT signature FROM prints ORDER BY serial + 0")
        ]
    assert stored == list(map(bytes, model.enrol(template, list(map(bpcfast.read_image, files)))))
    assert codes(second) == [""] * 38 + ["not_enrolled"] * 2
    assert codes(reprints).count("other_print") > 33 and "" not in codes(reprints)

    lines = [
        f"{second}/000001.png,1,a",
        f"{reprints}/000002.png,2,b",
        f"{first}/000038.png,38,c",
        "none.png,39,d",
    ]
    (manifest := tmp_path / "lot.csv").write_text("\n".join(["capture,serial,lane", *lines]))
    assert enrol(manifest).returncode == 1 and column(results, "lane") == list("abcd")
    assert column(results, "enrolment") == ["known", None, "new", None]
    assert column(results, "reason_code") == ["", "already_enrolled", "", "missing_file"]
    assert codes(manifest) == ["", "other_print", "", "missing_file"]
    assert "replaced: 000002" in enrol(reprints / "000002.png", "--replace").stderr
    assert codes(manifest)[1] == "" != codes(second)[2]

    flags = *flags, "--enrolled", prints
    done = run(
        "verify", reprints, *flags, "-o", f"{tmp_path}/parts/", "--report", tmp_path / "r.html"
    )
    assert done.returncode == 1 and "check that their names are their serials" in done.stderr
    assert (
        run("verify", reprints, *flags[:4], "-o", f"{tmp_path}/parts/", "--resume").returncode == 2
    )
    assert "their serials" in run("report", tmp_path / "parts", cwd=tmp_path).stderr
    done = run("explain", reprints / "000006.png", *flags, cwd=tmp_path)
    assert done.returncode == 1 and "grain_match" in done.stderr
    requests = [
        {"capture": f"{kind}/000007.png", "serial": f"(01){PRODUCT}(21)7"}
        for kind in (second, reprints)
    ]
    answers = run(
        "stream", *flags, input="\n".join(map(json.dumps, requests)).encode()
    ).stdout.splitlines()
    assert [json.loads(answer)["verdict"] for answer in answers] == ["genuine", "fake"]
    done = run("verify", second, *flags[:4], "--enrolled", tmp_path / "none.db")
    assert (
        done.returncode == 2
        and not list(tmp_path.glob("*.db-*"))
        and not (tmp_path / "none.db").exists()
    )


@pytest.mark.slow
def test_a_long_lot_is_enrolled_in_batches_and_looked_up_by_workers(print_run, tmp_path):
    folder, flags = print_run
    lines = (
        f"{k},{folder}/originals/run{1 + k // 40 % 2}/{k % 40:06}.png,S{k % 40}"
        for k in range(1100)
    )
    (manifest := tmp_path / "lot.csv").write_text("\n".join(["id,capture,template", *lines]))
    done = run("enrol", manifest, *flags, cwd=tmp_path)
    assert done.returncode == 0 and "40 new print(s), 1,060 enrolled before" in done.stderr
    assert (
        run(
            "verify", manifest, *flags, "--enrolled", tmp_path / "prints.db", "--threads", 2
        ).returncode
        == 0
    )


@pytest.mark.slow
def test_labels_are_enrolled_by_the_product_and_the_serial_of_their_barcodes(office, tmp_path):
    names = [(product, str(serial)) for product in (PRODUCT, "04012345678901") for serial in (1, 2)]
    codes = [
        zxingcpp.create_barcode(
            f"(01){product}(21){serial}", zxingcpp.DataMatrix, gs1=True, force_square=True
        )
        for product, serial in names
    ]
    artwork = art(
        office.key, [(code, serial) for code, (_, serial) in zip(codes, names, strict=True)], 2
    )
    for name, page in (
        ("print", scan(artwork)),
        ("turned", np.rot90(scan(artwork))),
        ("reprint", scan(artwork, 1)),
    ):
        cv2.imwrite(tmp_path / f"{name}.png", page)
    done = run("enrol", "print.png", *office.flags, cwd=tmp_path)
    assert "4 new" in done.stderr and "too few to show" in done.stderr
    for name, expected in (("turned", {""}), ("reprint", {"other_print", "weak_match"})):
        assert (
            set(
                office.verify(tmp_path / f"{name}.png", enrolled=tmp_path / "prints.db")[
                    "reason_code"
                ].to_pylist()
            )
            <= expected
        )


@pytest.mark.slow
def test_prints_of_one_template_are_never_fused_or_replaced_across_a_lot(print_run, tmp_path):
    folder, flags = print_run
    original, reprint = (folder / f"{kind}/run1/000001.png" for kind in ("originals", "fakes"))
    done = run(
        "enrol", original, reprint, *flags, "--replace", "--results", "r.parquet", cwd=tmp_path
    )
    assert done.returncode == 1 and column(tmp_path / "r.parquet", "enrolment") == ["new", None]
    model, prints = bpcfast.load_model(flags[1]), tmp_path / "prints.db"
    for header, ids, expected in (
        ("note", "ab", ["", "not_enrolled"]),
        ("id", "aa", ["no_template"]),
    ):
        lines = f"Capture,Serial,{header}\n{original},1,{ids[0]}\n{reprint},NEVER,{ids[1]}"
        (manifest := tmp_path / "lot.csv").write_text(lines)
        table = bpcfast.verify_files(model, manifest, flags[3], enrolled=prints, fuse=True)
        assert table["reason_code"].to_pylist() == expected
    manifest.write_text(f"capture,serial,SERIAL\n{original},1,2")
    with pytest.raises(bpcfast.BpcfastError, match="two columns named serial"):
        bpcfast.verify_files(model, manifest, flags[3], enrolled=prints)
