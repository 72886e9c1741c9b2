import hashlib
import hmac
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bpcfast
from bpcfast.lots.templates.key import Key
from bpcfast.study.simulator import physics
from tests.conftest import run, verdicts

VECTOR = "335d02341d34143d"


def test_the_derivation_follows_its_specification():
    message = b"bpcfast template 1\x00" + bytes([0, 0, 0, 8, 0, 0, 0, 8]) + b"A7"
    stream = hashlib.shake_256(hmac.digest(bytes(range(32)), message, "sha256")).hexdigest(8)
    assert np.packbits(Key("", (8, 8), bytes(range(32))).template("A007")).tobytes().hex() == stream
    assert (
        stream == VECTOR and VECTOR in (Path(__file__).parents[3] / "docs/formats.md").read_text()
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:captures are paired")
@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_from_a_new_key_to_verdicts(tmp_path, suffix):
    key, press = tmp_path / "brand.key", ("--dpi", 812.8, "--dots", 3, "--format", suffix)
    assert run("generate", "001..090", "--new-key", key, *press, cwd=tmp_path).returncode == 0
    before = key.read_bytes()
    assert run("generate", "--new-key", key).returncode == 2 and key.read_bytes() == before
    assert run("generate", "007", "--key", key, *press, cwd=tmp_path).returncode == 0
    assert "another template" in run("generate", "007", "--new-key", "k", cwd=tmp_path).stderr
    assert key.stat().st_mode & 0o777 == 0o600
    rng = np.random.default_rng(0)
    (tmp_path / "lot").mkdir()
    for path in (tmp_path / "templates").iterdir():
        image = Image.open(path)
        assert (image.mode, image.size) == ("1", (192, 192))
        assert image.info["dpi"] == pytest.approx((812.8, 812.8))
        sheet = physics.print_sheet(
            physics.artwork(np.array(image)[::3, ::3]), physics.Press(), rng
        )
        Image.fromarray(physics.photograph(sheet, physics.Camera(), rng)).save(
            tmp_path / f"lot/{int(path.stem)}.png"
        )
    model = bpcfast.calibrate_files(None, tmp_path / "lot", key=key)
    table = bpcfast.verify_files(model, tmp_path / "lot", key=key)
    assert (
        table["score"]
        == bpcfast.verify_files(model, tmp_path / "lot", tmp_path / "templates")["score"]
    )
    assert verdicts(table).count("genuine") >= 0.8 * 90  # so many, since the key is random
    loaded = bpcfast.load_key(key)
    assert loaded.secret == bytes.fromhex(json.loads(before)["secret"])
    model.save(tmp_path / "model.json")
    shown = f"{loaded!r} {table.to_pylist()} {table.schema.metadata}".encode()
    shown += pickle.dumps(loaded) + (tmp_path / "model.json").read_bytes()
    for spelling in (loaded.secret, loaded.secret.hex().encode(), repr(loaded.secret).encode()):
        assert spelling not in shown
    key.write_text(json.dumps(json.loads(before) | {"width": 32}))
    with pytest.raises(bpcfast.BpcfastError, match="damaged"):
        bpcfast.load_key(key)
