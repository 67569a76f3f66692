"""The page in a real browser, against a real dashboard and a real loop."""

import csv
import re
import shutil
import signal
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from controller.journal.reader import read_journal
from controller.journal.records import Event
from controller.report.document import write_report
from controller.status import read_status
from tests.controller.dashboard.rigs import add_records, dashboard, simulate
from tests.waiting import wait_until

expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=\"document.title='ran'\"> & $name #1?"
NOTE = "</script><img src=x><!--"
TOKEN = "a token for the tests"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, fields):
    for label, text in fields.items():
        page.get_by_role("dialog").get_by_label(label).fill(text)


def tile(page, title):
    return page.locator(".tile").filter(has=page.locator("dt", has_text=title))


def drawn_hours(page):
    label = wait_until(lambda: page.locator("#charts").get_attribute("aria-label"), "charts")
    return [float(number) for number in re.findall(r"[\d.]+", label)]


def has_drawn(page, chart, colour):
    """Whether a chart's canvas has a pixel of exactly this colour."""
    search = """(canvas, colour) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some((_, at) => at % 4 === 0 && colour.every((v, i) => data[at + i] === v));
    }"""
    canvas = page.locator("figure", has_text=re.compile(f"^{chart}")).locator("canvas")
    return canvas.evaluate(search, list(bytes.fromhex(colour)))


def drag_across_the_middle(page):
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 3, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 2 / 3, box["y"] + 50, steps=3)
    page.mouse.up()


def operator_events(folder):
    with read_journal(folder) as journal:
        return [(e.name, e.message) for e in journal.events() if e.kind == "operator"]


def test_an_operator_watches_steers_and_stops_a_run(page, live):
    with dashboard(live.folder) as server:
        page.goto(server.url)
        expect(page.locator("#state")).to_have_text("running")
        expect(tile(page, "Mode")).to_contain_text("tracking")
        expect(tile(page, "Link")).to_contain_text("up")
        expect(tile(page, "Blue light")).to_contain_text(re.compile(r"\d W/m²"))
        expect(tile(page, "Red light")).to_contain_text(re.compile(r"\d µW/cm²"))
        _, first_h = drawn_hours(page)
        wait_until(lambda: drawn_hours(page)[1] > first_h, "the charts to grow")
        assert has_drawn(page, "Biomass", "0072b2")
        assert has_drawn(page, "Biomass", "d55e00")

        press(page, "Change setpoint")
        fill(page, {"Strain 1": "30", "Strain 2": "40"})
        press(page, "Apply")
        expect(page.get_by_role("dialog")).to_contain_text("glucose")
        fill(page, {"Strain 1": "two"})
        press(page, "Apply")
        expect(page.get_by_role("dialog")).to_contain_text("“two” is not a number")
        fill(page, {"Strain 1": "2,5", "Strain 2": "4.5", "Note": NOTE})
        press(page, "Apply")
        expect(tile(page, "Strain 1")).to_contain_text("ref. 2.5")
        expect(page.locator("#events")).to_contain_text(NOTE)
        assert operator_events(live.folder)[-1] == (
            "reference",
            f"now setpoint (2.5, 4.5) g/L ({NOTE})",
        )

        press(page, "Enter measurement")
        fill(page, {"Total": "7.1", "age": "0.5"})
        press(page, "Enter")
        expect(page.locator("figure", has_text="Total biomass")).to_be_visible()
        assert operator_events(live.folder)[-1][1].startswith("total = 7.1, sampled at")

        press(page, "Stop run")
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert not (live.folder / "STOPPED").exists()
        press(page, "Stop run")
        press(page, "Stop for good")
        expect(page.locator("#outcome")).to_contain_text("The LEDs are dark")
        expect(page.locator("#state")).to_have_text("stopped")
        assert live.wait(30) == 0
        assert read_status(live.folder)["state"] == "stopped"


def test_a_killed_loop_is_shown_as_dead(page, live, runs, finished):
    with dashboard(runs) as server:
        page.goto(server.url)
        page.get_by_role("link", name="live").click()
        expect(page.locator("#state")).to_have_text("running")
        expect(page.get_by_role("alert")).to_be_hidden()
        live.kill()
        expect(page.get_by_role("alert")).to_contain_text("The loop is dead")
        expect(page).to_have_title(re.compile("DEAD"))
        expect(tile(page, "Link")).to_contain_text("unknown")
        expect(page.get_by_role("button", name="Change setpoint")).to_be_disabled()

        page.get_by_role("link", name="optoloop").click()
        expect(page.get_by_role("alert")).to_contain_text("No control of one run")
        expect(page.locator("#runs .state")).to_have_text(["dead", "finished"])


def test_a_page_that_loses_its_server_says_so_and_recovers(page, finished):
    with dashboard(finished) as server:
        page.goto(server.url)
        expect(page.locator("#state")).to_have_text("finished")
        # As when the Wi-Fi drops: nothing is refused, and nothing comes.
        server.send_signal(signal.SIGSTOP)
        expect(page.get_by_role("alert")).to_contain_text("No contact")
        expect(page.locator("#state")).to_have_text("unknown")
        server.send_signal(signal.SIGCONT)
        expect(page.get_by_role("alert")).to_be_hidden()
    expect(page).to_have_title(re.compile("NO CONTACT"))


def test_markup_in_names_and_alarms_stays_text(page, finished, runs):
    with read_journal(finished) as journal:
        status = journal.meta("status") | {"alarms": {MARKUP: NOTE}}
    add_records(
        finished, [Event(1, status["timestamp"], "alarm", MARKUP, NOTE)], {"status": status}
    )
    folder = finished.rename(runs / MARKUP)
    with dashboard(runs) as server:
        page.goto(server.url)
        expect(page.locator("#runs h2")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        page.locator("#runs a").click()
        expect(page.locator("#alarms")).to_contain_text(f"{MARKUP}: {NOTE}")
        for url in (page.url, write_report(folder).as_uri()):
            page.goto(url)
            expect(page.locator("h1")).to_have_text(MARKUP)
            expect(page.get_by_role("cell", name=NOTE)).to_be_visible()
            assert drawn_hours(page) == [0, 6]
            assert MARKUP in page.title()
            assert page.locator("img").count() == 0


def test_a_phone_logs_in_once_and_needs_no_internet(page, finished):
    page.set_viewport_size({"width": 360, "height": 740})
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with dashboard(finished, token=TOKEN) as server:
        page.goto(server.url)
        page.get_by_label("Token").fill("a guess")
        press(page, "Log in")
        expect(page.locator("#login")).to_contain_text("That is not the token")
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Log in")
        assert drawn_hours(page) == [0, 6]
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert download.value.suggested_filename == "finished.csv"
        rows = csv.DictReader(download.value.path().read_text().splitlines())
        assert [float(row["time_h"]) for row in rows] == list(range(7))

        server.send_signal(signal.SIGINT)
        assert server.wait(30) == 0
        assert TOKEN not in server.stdout.read() + " ".join(server.args)
    assert all(url.startswith(server.url) and "token" not in url for url in asked)
    with dashboard(finished, urlsplit(server.url).port, TOKEN):
        page.reload()
        expect(page.locator("#state")).to_have_text("finished")


def test_charts_zoom_and_show_readings_of_total_and_fraction(page, runs):
    with dashboard(simulate(runs / "cytometry", 12, "cytometry")) as server:
        page.goto(server.url)
        assert drawn_hours(page) == [0, 12]
        assert has_drawn(page, "Total biomass", "4b5866")
        drag_across_the_middle(page)
        wait_until(lambda: drawn_hours(page) == pytest.approx([4, 8], abs=0.11), "the zoom")
        press(page, "6 h")
        wait_until(lambda: drawn_hours(page) == [6, 12], "the last six hours")


def test_the_report_draws_itself_from_one_file(page, finished, tmp_path):
    alone = write_report(finished, tmp_path / "notebook.html")
    shutil.rmtree(finished)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(alone.as_uri())
    assert drawn_hours(page) == [0, 6]
    assert has_drawn(page, "Ratio", "007a5a")
    assert has_drawn(page, "Blue light", "0072b2")
    assert has_drawn(page, "Red light", "d55e00")
    page.locator(".u-over").first.hover()
    expect(page.locator(".readout").first).to_have_text(re.compile(r"3 h: .* \(ref. 4.00\)"))
    expect(page.locator(".readout").last).to_have_text(re.compile(r"[23] h: \d"))
    drag_across_the_middle(page)
    assert drawn_hours(page) == pytest.approx([2, 4], abs=0.11)
    page.locator(".u-over").first.dblclick()
    assert drawn_hours(page) == [0, 6]
    page.mouse.move(0, 0)
    expect(page.locator(".readout").first).to_be_empty()
    assert asked == [alone.as_uri()]
