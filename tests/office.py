"""Labels of a user's own design, a printer and a scanner, and a model of them."""

import json
import warnings

import cv2
import numpy as np
import zxingcpp

import bpcfast
from bpcfast.lots.templates.key import Key
from bpcfast.study.simulator import sheets
from bpcfast.study.simulator.physics import FINE, Press

PRODUCT = "09506000134352"
CELL = (130, 230)  # symbols


def fixed_key(folder, size):
    key = Key(str(folder / "brand.key"), (size, size), bytes(range(32)))
    fields = {"format": "bpcfast key", "format_version": 1, "height": size, "width": size}
    fields |= {"secret": key.secret.hex(), "check": key.check}
    (folder / "brand.key").write_text(json.dumps(fields))
    return key


def art(key, labels, columns=4):
    """A user's own design: each label is (a barcode or None, the serial of its pattern or None)."""
    page = np.full(
        (CELL[0] * -(-len(labels) // columns) + 80, CELL[1] * columns + 80), 255, np.uint8
    )
    for k, (code, serial) in enumerate(labels):
        cell = page[40 + k // columns * CELL[0] :, 40 + k % columns * CELL[1] :]
        if serial:
            cell[20:84, :64] = key.template(serial) * 255
        if code is not None:
            modules = np.asarray(code.to_image(add_quiet_zones=False))
            modules = np.kron(modules, np.ones((3 if len(modules) > 20 else 5,) * 2, np.uint8))
            cell[: len(modules), 85 : 85 + modules.shape[1]] = modules
        cv2.putText(cell, "20 tablets", (0, 105), 0, 0.45, 0)
    return np.kron(page > 127, np.full((FINE, FINE), 255, np.uint8))


def matrix(serial):
    return zxingcpp.create_barcode(serial, zxingcpp.DataMatrix, force_square=True)


def plain(*serials):
    return [(matrix(str(serial)), str(serial)) for serial in serials]


def scan(artwork, seed=0, copied=False):
    rng = np.random.default_rng(seed)
    page = sheets.printed(artwork, Press(), rng)
    return sheets.scanned(sheets.photocopied(page, Press(), rng) if copied else page, 600, rng)


class Office:
    def __init__(self, folder):
        self.folder, self.key = folder, fixed_key(folder, 64)
        cv2.imwrite(folder / "first.png", scan(art(self.key, plain(*range(100, 160)), 6)))
        with warnings.catch_warnings(action="ignore"):
            self.model = bpcfast.calibrate_files(
                None, folder / "first.png", key=self.key.path, pair_by="barcode"
            )
        self.model.save(folder / "model.json")
        self.flags = "--key", self.key.path, "-m", folder / "model.json", "--pair-by", "barcode"

    def verify(self, captures, **options):
        options = {"key": self.key.path} | options
        with warnings.catch_warnings(action="ignore"):
            return bpcfast.verify_files(self.model, captures, pair_by="barcode", **options)

    def rows(self, folder, picture, **options):
        cv2.imwrite(folder / "Scan.png", picture)
        return self.verify(folder / "Scan.png", **options).to_pylist()


def is_an_original(row):
    return row["verdict"] == "genuine" and row["match"] > 0.7
