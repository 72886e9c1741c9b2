"""The page in a real browser. With BPCFAST_SCREENSHOTS naming a folder, pictures go there."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.served import Served
from tests.service.conftest import LIMITED, SECRET

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
pytestmark = pytest.mark.slow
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
        "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(r)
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


@pytest.mark.parametrize("page", [360, 1200], indirect=True, ids=["phone", "desk"])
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

    page.get_by_label("Product").select_option("sheets")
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


@pytest.mark.parametrize("page", [360, 1200], indirect=True, ids=["phone", "desk"])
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
        page.get_by_label("Product").select_option("check")
        choose(page, folder / "fakes/run1/000020.png")
        expect(page.locator("#answers .fake .grain")).to_contain_text("0.25 is needed")
        look_at(page, "reprint")
        page.get_by_role("link", name="Line").click()
        expect(page.locator("#line")).to_contain_text("Another print matched in 0 of")
