import io
import os
import time

import numpy as np
import pytest
from PIL import Image

from benchmarks.served import Served
from bpcfast.errors import Unreadable
from bpcfast.imaging.formats import decode
from tests.conftest import wait_for
from tests.service.conftest import journalled, png


def saved(grey, kind, **options):
    Image.fromarray(grey).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "BMP", "PPM", "WEBP", "TIFF", "PDF"])
def test_no_beginning_of_a_file_passes_for_the_whole(kind):
    """The watched folder relies on this to notice an upload that has stalled."""
    grey = np.random.default_rng(0).integers(0, 255, (24, 24), np.uint8)
    pages = {"save_all": True, "append_images": [Image.fromarray(grey.T)]}
    data = saved(grey, kind, **pages if kind in ("TIFF", "PDF") else {})
    whole = [page().tobytes() for page in decode.pictures(data)]
    for size in np.linspace(0, len(data) - 1, 40).astype(int):
        try:
            assert [page().tobytes() for page in decode.pictures(data[:size])] == whole, size
        except Unreadable as problem:
            assert problem.code == "bad_file"


def contents(folder):
    return {file: (file.read_bytes(), file.stat().st_ctime_ns) for file in folder.rglob("*.*")}


@pytest.mark.slow
def test_each_picture_is_judged_once_when_it_is_whole(crops, picture, unseen, tmp_path):
    (folder := tmp_path / "in").mkdir()
    flags = *crops, "--journal", (journal := tmp_path / "j.db"), "--watch", folder
    bitmap, marks = saved(np.kron(unseen[1][3], np.ones((2, 2), np.uint8)), "BMP"), iter(range(9))

    def once_it_has_looked():
        """What was judged, once a later picture has had its turn."""
        (folder / (name := f"mark{next(marks)}.png")).write_bytes(picture(0))
        wait_for(lambda: (name[:-4], "no_template") in journalled(journal))
        return sorted(row for row in journalled(journal) if not row[0].startswith("mark"))

    (folder / "1.png").write_bytes(picture(1))  # it came while the service was down
    (folder / "2.png").write_bytes(picture(2)[:1500])
    (folder / "3.bmp").write_bytes(bitmap[:9000].ljust(len(bitmap), b"\0"))
    (folder / "4.png.part").write_bytes(picture(4))
    (folder / "5.png").write_bytes(picture(5)[:1500])
    (folder / "1.xml").write_text("<camera/>")
    with Served(*flags, "--patience", 600):
        assert once_it_has_looked() == [("1", "")]
        (folder / "2.png").write_bytes(picture(2))
        (folder / "3.bmp").write_bytes(bitmap)
        (folder / "4.png.part").rename(folder / "4.png")
        (folder / "lane").mkdir()
        (folder / "lane/6.png").write_bytes(picture(6, "fakes"))
        (folder / os.fsdecode(b"\xff.png")).write_bytes(picture(7))
        os.utime(folder / "1.png")
        judged = [
            *((str(k), "") for k in range(1, 5)),
            ("\\udcff", "no_template"),
            ("lane/6", "copy"),
        ]
        assert once_it_has_looked() == judged

    (folder / "1.png").write_bytes(picture(1, "fakes"))  # a camera uses its names again
    (folder / "8.png").write_bytes(png(np.full((2500, 2500), 200, np.uint8)))
    before = contents(folder)
    with Served(*flags, "--patience", 1) as service:
        wait_for(lambda: {"5", "8"} <= dict(journalled(journal)).keys())
        assert contents(folder) == before
        assert once_it_has_looked() == sorted(
            [*judged, ("1", "copy"), ("5", "bad_file"), ("8", "flat")]
        )
        folder.rename(tmp_path / "away")
        wait_for(lambda: service.get("/health").status == 503)
        (tmp_path / "away").rename(folder)
        (folder / "1.png").write_bytes(picture(1))  # the first bytes return
        assert len(once_it_has_looked()) == len(judged) + 4 and service.get("/health").status == 200


@pytest.mark.slow
def test_a_folder_can_name_the_serial_and_a_slow_upload_is_waited_for(crops, picture, tmp_path):
    (tmp_path / "in/3").mkdir(parents=True)
    flags = "--journal", tmp_path / "j.db", "--watch", f"model={tmp_path / 'in'}", "--patience", 2
    with Served(*crops, *flags, "--pair-by", "folder"):
        with open(tmp_path / "in/3/7.png", "wb", buffering=0) as file:
            for start in range(0, len(picture(3)), 100):  # longer than its patience in all
                file.write(picture(3)[start : start + 100])
                time.sleep(0.08)
        wait_for(lambda: journalled(tmp_path / "j.db"))
    assert journalled(tmp_path / "j.db") == [("3/7", "")]
