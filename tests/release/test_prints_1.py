"""Enrolled prints of format version 1 keep matching, under any new model. They are simulated."""

import shutil

import pytest

import bpcfast
from tests.release.test_stored_data import VERSION_1

FOLDER = VERSION_1.with_name("prints-1")


@pytest.mark.slow
def test_the_enrolled_print_passes_and_its_reprint_fails(tmp_path):
    model = bpcfast.calibrate(*bpcfast.simulate(60, 136, preset="steady", seed=1)[:2])
    prints = shutil.copy(FOLDER / "prints.db", tmp_path)
    table = bpcfast.verify_files(
        model, FOLDER / "lot.csv", FOLDER / "template.png", enrolled=prints
    )
    assert table["reason_code"].to_pylist() == ["", "other_print"]
    assert table["grain_match"].to_pylist() == pytest.approx([0.46, -0.03], abs=0.03)
