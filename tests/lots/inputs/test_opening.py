"""Folders, archives, manifests and tables of pictures."""

import os
import shutil
import unicodedata
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpcfast
from bpcfast import BpcfastError, verify_files
from bpcfast.lots.files.listing import Listing
from bpcfast.lots.inputs.pairing import lot_of_files
from bpcfast.lots.templates.store import Named
from bpcfast.read_options import ReadOptions
from tests.conftest import run, verdicts


@pytest.fixture
def expected(model, unseen):
    return model.verify(unseen[0][:12], unseen[1][:12])["score"].to_pylist()


def place(site, folder, files):
    for name, (kind, item) in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(site / kind / f"{item:06}.png", folder / name)


def test_an_untidy_folder(model, site, tmp_path):
    names = ["7.PNG", "лот 2/00000003.jpg", "лот 2/9", "10.png", "99.png"]
    place(
        site, tmp_path, dict(zip(names, (("originals", k) for k in (7, 3, 9, 10, 1)), strict=True))
    )
    place(
        site,
        tmp_path,
        dict.fromkeys([".DS_Store", "._7.png", "__MACOSX/1.png", "Thumbs.db"], ("fakes", 0)),
    )
    (tmp_path / "10.txt").write_text("no image")
    (tmp_path / "1.png").touch()
    (tmp_path / "5.pdf").write_text("in place of a capture")
    (tmp_path / "2.png").symlink_to("gone")
    os.mkfifo(tmp_path / "4.png")
    with pytest.warns(UserWarning, match=r"left out 1 file.*10\.txt"):
        rows = verify_files(model, tmp_path, site / "templates").to_pylist()
    assert [(row["id"], row["reason"].split(":")[0]) for row in rows] == [
        ("1", "empty file"), ("2", "a dangling link"), ("4", "not a regular file"),
        ("5", "not an image in a known format (PNG, TIFF, JPEG, BMP, PNM, WebP, HEIC, PDF)"),
        ("7", ""), ("10", ""),
        ("99", "no template is named 99"), ("лот 2/00000003", ""), ("лот 2/9", ""),
    ]  # fmt: skip


names = st.text("abé Ж日-_.", min_size=1, max_size=4).filter(lambda name: name.strip("."))


@given(
    st.lists(st.tuples(names, st.integers(0, 120)), min_size=1, max_size=8, unique=True), st.data()
)
@settings(max_examples=60)
def test_pairing_ignores_padding_suffix_and_unicode_form(serials, data):
    def spell(prefix, number):
        text = f"{prefix}{number:0{data.draw(st.integers(1, 7))}}"
        return unicodedata.normalize(data.draw(st.sampled_from(["NFC", "NFD"])), text)

    names = [spell(*serial) for serial in serials]
    store = Named(names, [f"template {k}" for k in range(len(names))], [])
    rule = data.draw(st.sampled_from(["{}.png", "deep/er/{}.TIFF", "{}/shot.jpg"]))
    listing = Listing("lot/", [rule.format(spell(*serial)) for serial in serials])
    lot = lot_of_files([listing], store, ReadOptions())
    assert [where for _, where in lot.templates] == [f"template {k}" for k in range(len(serials))]
    assert len(set(lot.ids)) == len(serials)


def test_the_pictures_decide_between_stem_and_folder(model, site, tmp_path):
    place(
        site,
        tmp_path / "batch",
        {f"{t}/{n:05}.png": ("originals", t) for t in (1, 2) for n in (1, 2, 3)},
    )
    with pytest.warns(UserWarning, match="by folder"):
        assert (
            verdicts(verify_files(model, tmp_path / "batch", site / "templates")) == ["genuine"] * 6
        )
    place(site, tmp_path / "neither", {"1/2.png": ("originals", 5)})
    with pytest.raises(BpcfastError, match="--pair-by"):
        verify_files(model, tmp_path / "neither", site / "templates")
    table = verify_files(model, tmp_path / "neither", site / "templates", pair_by="stem")
    assert table["template"].to_pylist() == ["000002"]


def test_two_templates_for_one_name(model, site, tmp_path):
    place(site, tmp_path, {"7.png": ("templates", 7), "a/007.png": ("templates", 1)})
    with pytest.raises(BpcfastError, match="two templates"):
        verify_files(model, site / "originals", tmp_path)


@pytest.mark.filterwarnings("ignore::bpcfast.DriftWarning")
def test_fusing_is_never_the_default(model, site):
    folders = [site / "originals", site / "fakes"]
    table = verify_files(model, folders, site / "templates")
    assert table["id"].to_pylist()[11:13] == ["originals/000011", "fakes/000000"]
    fused = verify_files(model, folders, site / "templates", fuse=True).to_pylist()
    assert len(fused) == 12 and all("no threshold for 2 shots" in row["reason"] for row in fused)


@pytest.mark.slow
def test_fused_runs_may_lack_shots(tmp_path):
    assert run("simulate", tmp_path, "-n", 30, "--size", 40, "--shots", 3).returncode == 0
    (tmp_path / "originals/run2/000004.png").unlink()
    model = bpcfast.calibrate_files(tmp_path / "templates", tmp_path / "originals", fuse=True)
    table = verify_files(
        model, sorted(tmp_path.glob("originals/*")), tmp_path / "templates", fuse=True
    )
    assert table["shots"].to_pylist() == [3] * 4 + [2] + [3] * 25
    assert verdicts(table).count("genuine") >= 28


def test_archives_are_read_in_place(model, site, expected, tmp_path):
    with zipfile.ZipFile(tmp_path / "set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in site.glob("*/*.png"):
            archive.write(path, f"données/{path.relative_to(site)}")
        archive.writestr("données/originals/__MACOSX/._1.png", "litter")
    inside = tmp_path / "set.zip/données"
    assert (
        verify_files(model, inside / "originals", inside / "templates")["score"].to_pylist()
        == expected
    )
    (tmp_path / "cut.zip").write_bytes((tmp_path / "set.zip").read_bytes()[:-99])
    with pytest.raises(BpcfastError, match="damaged"):
        verify_files(model, tmp_path / "cut.zip", site / "templates")


MANIFEST = "id,capture,template,Note\n007,é/a.png,t/0.png,x\n008,é/b.png,t/1.png,café\n"
VARIANTS = {
    "plain": MANIFEST.encode(),
    **{
        name: MANIFEST.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman")
    },
    "semicolons": ("sep=;\n" + MANIFEST.replace(",", ";")).encode(),
    "tabs": MANIFEST.replace(",", "\t").replace("\n", "\r").encode(),
    "title": ("Lot 5, capture list,,\n,,,\n" + MANIFEST + ",,,\n\n").replace("\n", "\r\n").encode(),
    "header": MANIFEST.replace("id,capture,", ' ID , "Capture" ,').encode(),
    "backslashes": MANIFEST.replace("/", "\\").encode(),
}


@pytest.mark.filterwarnings("ignore:.*not Unicode")
@pytest.mark.parametrize("variant", VARIANTS)
def test_manifests_as_spreadsheets_save_them(model, site, expected, tmp_path, variant):
    place(site, tmp_path, {"é/a.png": ("originals", 0), "é/b.png": ("originals", 1)})
    place(site, tmp_path, {f"t/{k}.png": ("templates", k) for k in (0, 1)})
    (tmp_path / "lot.csv").write_bytes(VARIANTS[variant])
    table = verify_files(model, tmp_path / "lot.csv").select(["id", "score", "Note"])
    assert table.to_pydict() == {"id": ["007", "008"], "score": expected[:2], "Note": ["x", "café"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,template\na,b\n", "no column named capture"),
        ("capture\na\n", "no column named template"),
        ("capture,template\n", "empty"),
        ('capture,template\na,"b\nc,d\n', "line 2: a quote"),
        ("capture,template\na,b,c\n", "line 2: there are more cells"),
        ("id,capture,template\n1,a,b\n1,c,d\n", "id 1 more than once"),
    ],
)
def test_faulty_manifests_name_the_cause(model, tmp_path, text, message):
    (tmp_path / "lot.csv").write_text(text)
    with pytest.raises(BpcfastError, match=message):
        verify_files(model, tmp_path / "lot.csv")


def test_a_users_column_cannot_pass_for_a_verdict(model, site, tmp_path):
    cells = {"capture": [str(site / "fakes/000001.png")], "template": [1], "verdict": ["genuine"]}
    pq.write_table(pa.table(cells), tmp_path / "lot.parquet")
    row = verify_files(model, tmp_path / "lot.parquet", site / "templates").to_pylist()[0]
    assert (row["verdict"], row["input_verdict"]) == ("fake", "genuine")


def test_packs_stacks_and_columns_give_the_same_scores(model, site, unseen, expected, tmp_path):
    templates, captures = unseen[0][:12], unseen[1][:12]
    np.save(tmp_path / "t.npy", templates)
    np.save(tmp_path / "c.npy", captures)
    assert run("pack", site / "templates", "-o", tmp_path / "pack.arrow").returncode == 0
    tensors = [pa.FixedShapeTensorArray.from_numpy_ndarray(a) for a in (templates, captures)]
    pq.write_table(
        pa.table(tensors, ["template", "capture"]), tmp_path / "c.parquet", row_group_size=5
    )
    files = [path.read_bytes() for path in sorted(site.glob("originals/*"))]
    for name, column in (("lists", captures.tolist()), ("files", files)):
        table = pa.table({"id": range(12), "capture": column})
        with pa.ipc.new_file(tmp_path / f"{name}.arrow", table.schema) as writer:
            writer.write_table(table, 7)
    for lot, store in [
        (site / "originals", "pack.arrow"), ("c.npy", "t.npy"), ("c.npy", "pack.arrow"),
        ("c.parquet", None), ("lists.arrow", "pack.arrow"), ("files.arrow", site / "templates"),
    ]:  # fmt: skip
        table = verify_files(model, tmp_path / lot, store and tmp_path / store)
        assert table["score"].to_pylist() == expected, lot
    data = bytearray((tmp_path / "pack.arrow").read_bytes())
    data[data.index(np.packbits(templates[3]).tobytes())] ^= 1
    (tmp_path / "bad.arrow").write_bytes(data)
    assert (
        "checksum"
        in verify_files(model, site / "originals", tmp_path / "bad.arrow")["reason"][3].as_py()
    )
