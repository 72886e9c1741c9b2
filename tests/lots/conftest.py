import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image

from bpcfast.lots.templates.key import create_key
from bpcfast.study.simulator import physics
from tests.conftest import run

SERIAL = "400123456780"
ITEMS = 6000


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


@pytest.fixture(scope="module")
def lot(site, model, tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "lot.csv"
    kinds = ["originals", "fakes", "originals", "missing", "originals"]
    lines = [f"{k},{site}/{kinds[k % 5]}/{k % 12:06}.png,{k % 12},n{k}" for k in range(ITEMS)]
    path.write_text("\n".join(["id,capture,template,note", *lines]))
    return path, ("verify", path, "-t", site / "templates", "-m", site / "model.json")


@pytest.fixture(scope="module")
def unbroken(lot):
    output = lot[0].with_name("whole.parquet")
    assert run(*lot[1], "-o", output).returncode == 1
    return pq.read_table(output).to_pylist()
