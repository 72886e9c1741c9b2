"""The page in a real browser. With BPCFAST_SCREENSHOTS naming a folder, pictures go there."""

import itertools
import os
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile

import bpcfast
from benchmarks.served import Served
from tests.conftest import call, wait_for
from tests.office import art, plain, scan
from tests.plant import SERIALS
from tests.service.conftest import LIMITED, SECRET, bearer, png

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
pytestmark = pytest.mark.slow
PHONE_AND_DESK = pytest.mark.parametrize("page", [360, 1200], indirect=True, ids=["phone", "desk"])
MARKUP = "<img src=x onerror=alert(1)>" * 3
DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, request):
    """It may load nothing from elsewhere, and no script of it may fail."""
    page = browser.new_page(viewport={"width": getattr(request, "param", 360), "height": 760})
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog))
    page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))
    page.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "file:")) or faults.append(r),
    )
    yield page
    page.close()
    assert not faults


def look_at(page, name):
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    if folder := os.environ.get("BPCFAST_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


def choose(page, file, button="Choose a file"):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=button).click()
    chooser.value.set_files(file)


@PHONE_AND_DESK
def test_pictures_get_their_verdicts_and_the_line_shows_them(
    page, on_a_port, office, sheet, picture
):
    page.goto(on_a_port.url)
    cards = page.locator("#answers .card")
    page.get_by_role("button", name="Take a photo").click()
    expect(page.get_by_role("alert")).to_contain_text("serial first")
    page.get_by_label("Serial").fill("2")
    choose(
        page,
        {"name": "image.png", "mimeType": "image/png", "buffer": picture(2, "fakes")},
        "Take a photo",
    )
    expect(cards).to_contain_text("FakeSerial 000002")
    assert cards.locator(".verdict").evaluate("e => parseFloat(getComputedStyle(e).fontSize)") >= 30
    expect(cards.locator(".verdict")).to_be_in_viewport(ratio=1)
    look_at(page, "fake")

    page.evaluate(DROP, ["3.png", list(picture(3))])  # the serial is not that of the last item
    expect(cards).to_contain_text("GenuineSerial 000003")
    page.get_by_label("Serial").fill("3")
    page.evaluate(DROP, ["cut.png", list(picture(3)[:900])])
    expect(cards).to_contain_text("Another picture may help")
    expect(cards).to_contain_text("other time")
    expect(page.get_by_label("Serial")).to_have_value("")
    choose(page, {"name": "x.png", "mimeType": "image/png", "buffer": picture(3)}, "label again")
    expect(cards).to_contain_text("GenuineSerial 000003")
    page.evaluate(DROP, [f"{MARKUP}.png", list(picture(3))])
    expect(cards).to_contain_text(f"No template is named {MARKUP}")
    expect(page.locator("#answers")).to_contain_text("name was taken for the serial")
    look_at(page, "markup")

    page.locator("#check").get_by_label("Product").select_option("sheets")
    expect(page.get_by_label("Serial")).to_be_hidden()
    choose(page, sheet)
    expect(page.locator(".summary")).to_have_text("4 labels: 1 fake, 1 unreadable, 2 genuine")
    expect(cards.locator(".verdict")).to_have_text(["✕Fake", "?Unreadable", "✓Genuine", "✓Genuine"])
    outlines = page.locator("polygon:not(.halo)")
    assert (
        len(set(outlines.evaluate_all("all => all.map(e => getComputedStyle(e).strokeDasharray)")))
        == 3
    )
    drawn = np.float64(outlines.first.get_attribute("points").replace(",", " ").split())
    assert drawn.tolist() == office.verify(sheet)["corners"][0].as_py()
    expect(cards.first).not_to_contain_text(": genuine")  # as the other product's serial 2 was
    look_at(page, "sheet")

    for k in range(20):
        on_a_port.verify(picture(k % 12), serial=k % 12)
    page.get_by_role("link", name="Line").click()
    expect(page.locator("#line")).to_contain_text(MARKUP)
    expect(page.locator("#line .drift").first).to_contain_text("Sharpness")
    count = on_a_port.get("/v1/line").json["counts"]["model"]["fake"]
    on_a_port.verify(picture(5, "fakes"), serial=5)
    expect(page.locator(".counts .fake b").first).to_have_text(str(count + 1))
    expect(page.locator("#line li").first).to_contain_text("FakeSerial 000005")
    assert page.locator("img").count() == 0
    look_at(page, "line")


@PHONE_AND_DESK
def test_an_alarm_names_its_lane_until_it_is_mended(page, crops, picture):
    with Served(*crops) as service:
        page.goto(f"{service.url}/#line")
        expect(page.locator("#line")).to_contain_text("No alarm")
        for _ in range(10):
            service.verify(picture(1), serial=2, lane=MARKUP)
        alarms = page.locator(".alarm b")
        expect(alarms).to_contain_text([f"Frozen camera, lane “{MARKUP}”", "Many rejects"])
        look_at(page, "alarms")
        for k in range(40):
            service.verify(picture(k % 12), serial=k % 12, lane=MARKUP)
        expect(alarms).to_have_count(1)  # twelve pictures that go round are still repeats


def test_it_asks_for_a_token_and_leaves_no_verdict_standing(page, crops, picture, token_files):
    with Served(*crops, *token_files) as service:
        page.goto(f"{service.url}/#line")
        for token, shown in (("wröng", "#trouble"), (SECRET, "#line"), (LIMITED, "#check")):
            page.evaluate("sessionStorage.clear()")
            page.reload()
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Open").click()
            expect(page.locator(shown)).to_be_visible()
        expect(page.get_by_role("link", name="Line")).to_be_hidden()
        page.evaluate(DROP, ["3.png", list(picture(3))])
        expect(page.locator("#answers")).to_contain_text("Genuine")
    page.evaluate(DROP, ["3.png", list(picture(3, "fakes"))])
    expect(page.locator("#answers")).to_contain_text("No verdict")
    expect(page.locator("#answers")).not_to_contain_text("Genuine")


def test_it_shows_the_match_with_the_enrolled_print(page, print_run, tmp_path):
    (folder, flags), prints = print_run, tmp_path / "p.db"
    names = "-m", f"check={flags[1]}", "--enrol", f"model={prints}", "--enrolled", f"check={prints}"
    with Served(*flags, *names) as service:
        for item in range(20):
            service.verify((folder / f"originals/run1/{item:06}.png").read_bytes(), serial=item)
        page.goto(service.url)
        expect(page.locator("#enrols")).to_be_visible()
        choose(page, folder / "originals/run1/000020.png")
        expect(page.locator("#answers .card")).to_contain_text("now enrolled")
        page.locator("#check").get_by_label("Product").select_option("check")
        choose(page, folder / "fakes/run1/000020.png")
        expect(page.locator("#answers .fake details")).to_contain_text("Match that is needed0.25")
        look_at(page, "reprint")
        page.get_by_role("link", name="Line").click()
        expect(page.locator("#line")).to_contain_text("Another print matched in 0 of")


def upload(name, content):
    return {"name": name, "mimeType": "application/octet-stream", "buffer": content}


def is_on_the_first_screen(page, locator):
    box = locator.bounding_box()
    return box["y"] >= 0 and box["y"] + box["height"] <= page.viewport_size["height"] + 1


@PHONE_AND_DESK
def test_many_files_get_a_total_with_the_failed_first_and_outlast_the_next_drop(page, plant):
    kinds = {4: "blurred", 11: "fake", 17: "fake"}
    files = [upload(f"{k}.png", png(plant.picture(k, kinds.get(k, "original")))) for k in range(22)]
    with Served("-m", plant.folder / "model.json", "-t", plant.templates) as service:
        page.goto(service.url)
        choose(page, files[:20])
        expect(total := page.locator("#answers .total")).to_have_text("3 of 20 failed")
        assert is_on_the_first_screen(page, total)
        names = page.locator("#answers h2").all_inner_texts()
        assert names[:4] == ["11.png", "17.png", "4.png", "0.png"] and len(names) == 20
        assert not re.search(r"p-value|compensation|\w_\w|calibration", page.inner_text("#check"))
        look_at(page, "twenty")
        page.locator("#answers summary").first.click()
        assert "p-value" in page.inner_text("#answers")
        choose(page, files[20:])
        expect(total).to_have_text("All 2 passed")
        expect(page.locator("#earlier > details > summary")).to_contain_text("3 of 20 failed")
        expect(page.locator("#earlier .card.fake").first).to_be_visible()


def test_a_dropped_folder_has_its_files_judged(page, plant, tmp_path):
    (tmp_path / "day/late").mkdir(parents=True)
    for name, kind in (("1", "original"), ("late/2", "fake"), ("late/3", "original")):
        (tmp_path / f"day/{name}.png").write_bytes(png(plant.picture(name[-1], kind)))
    (tmp_path / "day/Thumbs.db").write_text("x")
    (tmp_path / "empty").mkdir()
    with Served("-m", plant.folder / "model.json", "-t", plant.templates) as service:
        page.goto(service.url)
        expect(page.locator("#check")).to_be_visible()
        chromium = page.context.new_cdp_session(page)
        for folder, words in (("day", "1 of 3 failed"), ("empty", "holds no file")):
            data = {"items": [], "files": [str(tmp_path / folder)], "dragOperationsMask": 1}
            for step in ("dragEnter", "dragOver", "drop"):
                chromium.send(
                    "Input.dispatchDragEvent", {"type": step, "x": 99, "y": 99, "data": data}
                )
            expect(page.locator("#answers")).to_contain_text(words)
        expect(page.locator("#earlier article h2").first).to_have_text("day/late/2.png")


@PHONE_AND_DESK
def test_the_tags_of_a_full_sheet_can_be_read_and_every_page_is_accounted_for(
    page, office, tmp_path
):
    pages = [scan(art(office.key, plain(100 + k), 1), k) for k in range(22)]
    tifffile.imwrite(tmp_path / "pages.tif", np.array(pages), photometric="minisblack")
    flags = "-m", office.folder / "model.json", "--key", office.key.path, "--pair-by", "barcode"
    with Served(*flags) as service:
        page.goto(service.url)
        choose(page, upload("s.png", png(scan(art(office.key, plain(*range(1, 49)), 6)))))
        expect(tags := page.locator("#answers svg rect")).to_have_count(48)
        boxes = tags.evaluate_all("all => all.map(tag => tag.getBoundingClientRect().toJSON())")
        assert min(box["height"] for box in boxes) >= 14
        for a, b in itertools.combinations(boxes, 2):
            is_beside = min(a["right"], b["right"]) <= max(a["left"], b["left"])
            assert is_beside or min(a["bottom"], b["bottom"]) <= max(a["top"], b["top"])
        look_at(page, "full-sheet")
        choose(page, tmp_path / "pages.tif")
        expect(page.locator("#answers")).to_contain_text("no picture of page 21, 22")
        choose(page, upload("twice.png", png(scan(art(office.key, plain(70, 71, 70), 2)))))
        expect(page.locator("#answers")).to_contain_text("2 of them share a serial")
        expect(page.locator("#answers .summary.genuine")).to_have_count(0)
        expect(page.locator("#answers .card.suspect")).to_have_count(2)
        look_at(page, "twice")


@PHONE_AND_DESK
def test_a_retake_accuses_nobody_and_a_serial_has_a_history(page, plant):
    with Served("-m", plant.folder / "model.json", "-t", plant.templates) as service:
        page.goto(service.url)
        card = page.locator("#answers .card")
        for serial, kind, words in (
            (5, "blurred", "Another picture may help"),
            (5, "original", ": unreadable"),
            (5, "again", "If that was this very item, nothing is wrong"),
            (6, "fake", "This print is a copy"),
            (6, "original", "does not clear a fake"),
        ):
            choose(page, upload(f"{serial}.png", png(plant.picture(serial, kind))))
            expect(card).to_contain_text(words)
            assert ("copy" in card.inner_text()) == (kind == "fake")
            if words == ": unreadable":
                assert "This is a retake" in card.inner_text() and "⚠" not in card.inner_text()
                look_at(page, "retake")
        page.get_by_role("link", name="History").click()
        for serial, verdicts in (("05", ["Genuine", "Genuine", "Unreadable"]), (MARKUP, [])):
            page.get_by_label("Number on the label").fill(serial)
            page.get_by_role("button", name="Look it up").click()
            expect(page.locator("#sightings h2")).to_contain_text(serial)
            expect(page.locator("#sightings .verdict")).to_contain_text(verdicts)
            look_at(page, f"history-{len(verdicts)}")


def test_a_changed_token_brings_the_form_back(page, crops, picture, tmp_path):
    (token := tmp_path / "line.token").write_text(SECRET)
    with Served(*crops, "--token", token) as service:
        page.goto(f"{service.url}/#line")
        for view, now, new in (("#line", SECRET, LIMITED), ("#check", LIMITED, SECRET)):
            page.get_by_label("Token").fill(now)
            page.get_by_role("button", name="Open").click()
            page.get_by_role("link", name=view[1:].title()).click()
            token.write_text(new)
            service.process.send_signal(signal.SIGHUP)
            wait_for(lambda now=now: service.get("/v1/line", bearer(now)).status == 401)
            if view == "#check":
                page.evaluate(DROP, ["3.png", list(picture(3))])
            expect(page.get_by_label("Token")).to_be_visible()
            expect(page.locator(view)).to_be_hidden()


def test_a_service_that_hangs_shows_and_selected_text_stays(page, crops, picture):
    with Served(*crops) as service:
        service.verify(picture(1, "fakes"), serial=1)
        page.goto(f"{service.url}/#line")
        page.locator("#line li .serial b").select_text()
        service.verify(picture(2, "fakes"), serial=2)
        expect(page.locator(".counts .fake b")).to_have_text("2")
        expect(page.locator("#paused")).to_be_visible()
        assert page.evaluate("getSelection().toString()") == "000001"
        page.evaluate("getSelection().removeAllRanges()")
        expect(page.locator("#line li")).to_have_count(2)
        assert not re.search(r"p-value|\w_\w|deviation|error rate", page.inner_text("#line"))
        service.process.send_signal(signal.SIGSTOP)
        try:
            expect(page.locator("#stale")).to_contain_text("These figures are stale")
            look_at(page, "stale")
            page.get_by_role("link", name="Check").click()
            choose(page, [upload(f"{k}.png", picture(k)) for k in range(3)])
            expect(page.locator("#answers .total")).to_have_text("3 of 3 failed")
            expect(page.locator("#answers")).to_contain_text("did not answer within 30 seconds")
        finally:
            service.process.send_signal(signal.SIGCONT)
        page.get_by_role("link", name="Line").click()
        expect(page.locator("#stale")).to_be_hidden()


@pytest.mark.parametrize(
    ("page", "medium"), [(360, "screen"), (1200, "screen"), (680, "print")], indirect=["page"]
)
def test_a_records_first_screen_says_what_to_do_and_its_serials_stay_whole(
    page, medium, plant, tmp_path
):
    names = ["LINE-2/2027-03-01/A-000017", "\u202eA7", "\u05d0\u05d1-12"]
    templates = {
        name: bpcfast.read_image(plant.templates / f"{k:06}.png") for k, name in enumerate(names)
    }
    journal = plant.journal(tmp_path / "j.db", {"000020": ["blurred"]}, SERIALS[3:])
    with bpcfast.Station(plant.model, templates=templates, journal=journal) as station:
        for k, name in enumerate(names):
            station.check(plant.picture(k, "fake"), name, lane="\u202eleft")
    assert call("release", journal, "--sign", plant.private, "-o", tmp_path / "r").returncode == 1
    page.emulate_media(media=medium)
    page.goto((tmp_path / "r/report.html").as_uri())
    for words in ("HOLD", "3 of 30 labels are fake", "Set the whole lot aside"):
        assert is_on_the_first_screen(page, page.get_by_text(re.compile(words)))
    heights = page.locator(".names bdi, li bdi").evaluate_all("all => all.map(e => e.offsetHeight)")
    assert len(heights) > 10 and max(heights) < 30 and "\u202e" not in page.content()
    assert page.locator(".names bdi").all_inner_texts()[:3] == [names[0], "\\u202eA7", names[2]]
    look_at(page, f"record-{medium}")
