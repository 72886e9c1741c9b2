import contextlib
import sqlite3

import cv2
import pytest

from benchmarks.served import Served
from bpcfast.imaging.formats import encode
from tests.office import art, plain, scan
from tests.service.in_process import InProcess

SECRET, LIMITED = "0123456789abcdef", "fedcba9876543210"


def png(picture):
    return encode.picture(picture, "png")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def journalled(path):
    """Read without bpcfast."""
    query = "SELECT json_extract(answer, '$.id'), json_extract(answer, '$.reason_code') FROM labels"
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"{query} ORDER BY number").fetchall()


@pytest.fixture(scope="session")
def crops(site):
    return "-m", site / "model.json", "-t", site / "templates"


@pytest.fixture(scope="session")
def picture(site):
    return lambda item, kind="originals": (site / kind / f"{item:06}.png").read_bytes()


@pytest.fixture(scope="session")
def token_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tokens")
    (folder / "line.token").write_text(f"{SECRET}\n")
    (folder / "shop.token").write_text(f"{LIMITED}\r\n", "utf-16")  # as PowerShell writes it
    return "--token", folder / "line.token", "--verdict-token", folder / "shop.token"


@pytest.fixture(scope="session")
def sheet(office):
    """A scan of originals 1 and 3, a copy of 2, and the barcode of 4 without its pattern."""
    labels = [*plain(1, 2, 3), (plain(4)[0][0], None)]
    originals, copies = (scan(art(office.key, labels, 2), copied=c) for c in (False, True))
    height, width = originals.shape
    originals[height // 2 :, : width // 2] = copies[height // 2 :, : width // 2]
    cv2.imwrite(path := office.folder / "sheet.png", originals)
    return path


@pytest.fixture(scope="session")
def two_models(crops, office):
    """Crops by default, and the model `sheets` by barcode."""
    sheets = "-m", f"sheets={office.folder / 'model.json'}", "--key", f"sheets={office.key.path}"
    return *crops, *sheets, "--pair-by", "barcode"


@pytest.fixture(scope="module")
def service(two_models):
    """Tests must use ids of their own."""
    with InProcess(*two_models) as served:
        yield served


@pytest.fixture(scope="session")
def on_a_port(two_models):
    with Served(*two_models) as served:
        yield served
