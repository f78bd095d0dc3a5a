"""The pages in headless Chromium. `visit` fails a test on a console error or a request to another host."""

import csv
import math
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.catalog.plot.window_view import SubnetworkView, WindowView
from monitor.catalog.results import StationWindow
from monitor.catalog.store.writer import CatalogueWriter
from monitor.earth.geodesy import Site
from tests.catalog.windows import STATIONS, source, window
from tests.refine import records
from tests.support import wait_for
from tests.web.catalogues import NASTY, OUTAGE_DAY, QUIET_DAY, report_health, tremor

VIEW = (48.0, -123.0, 7.5)
AT_VIEW = "#view={},{},{}".format(*VIEW)
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}

expect.set_options(timeout=60_000)


def shows(page, count, colour="time"):
    expect(page.locator("#map")).to_have_attribute("data-drawn", f"{count} by {colour}")


def on_map(page, latitude, longitude, view=VIEW):
    """Where on the page a place lies, by the formula of web maps."""
    frame, scale = page.locator("#map").bounding_box(), 256 * 2 ** view[2] / 360
    north = math.degrees(
        math.asinh(math.tan(math.radians(latitude))) - math.asinh(math.tan(math.radians(view[0])))
    )
    east = (longitude - view[1] + 180) % 360 - 180
    return frame["x"] + frame["width"] / 2 + east * scale, frame["y"] + frame["height"] / 2 - north * scale


def on_strip(page, day):
    frame = page.locator("#strip").bounding_box()
    return frame["x"] + 44 + (frame["width"] - 64) * day / 10, frame["y"] + 20


def colour_at(page, canvas, place):
    script = """(canvas, [x, y]) => {
        const frame = canvas.getBoundingClientRect();
        const copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(canvas, x - frame.left, y - frame.top, 1, 1, 0, 0, 1, 1);
        return [...copy.getImageData(0, 0, 1, 1).data];
    }"""
    return page.locator(canvas).evaluate(script, [math.floor(value) for value in place])


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def window_view(start_s, _catalogue):
    sites = tuple(Site(name, 47.5 + number / 4, -123 - number % 2) for number, name in enumerate(STATIONS))
    states = tuple(StationWindow(name, "ok", 1.0) for name in STATIONS)
    envelopes = np.random.default_rng(0).random((4, 300))
    part = SubnetworkView("all", "located", sites, states, envelopes, (tremor(0, 0),), np.ones((1, 4)), None)
    return WindowView(datetime.fromtimestamp(start_s, UTC), 300.0, 1.0, (part,))


def test_drag_dates_draw_a_box_click_download_and_come_back_by_the_link(serve, filled, visit):
    server = serve(filled, inspect_window=window_view).base_url
    page = visit(AT_VIEW, server, permissions=["clipboard-read", "clipboard-write"])
    shows(page, 97)

    drag(page, on_strip(page, 1.5), on_strip(page, 3.5))
    shows(page, 36)
    expect(page.locator("#period")).to_have_text("2020-05-25 to 2020-05-28")

    page.get_by_label("Draw a box").click()
    drag(page, on_map(page, 47.77, -123.3), on_map(page, 47.57, -122.7))
    shows(page, 24)

    page.get_by_label("Magnitude", exact=True).check()
    shows(page, 24, "magnitude")
    page.mouse.click(*on_map(page, 47.765, -122.98))
    expect(page.locator("#detail-title")).to_have_text("2020-05-26 00:55:00 UTC")
    expect(page.locator("#detail")).to_contain_text(
        re.compile("12.0 × 6.0 km.*UW.C.*Not used.*UW.D.*sequim.*4.50 s")
    )
    expect(page.locator("#detail-figure img")).not_to_have_js_property("naturalWidth", 0)

    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    with open(download.value.path()) as file:
        assert [row["window_start"][:10] for row in csv.DictReader(file)] == ["2020-05-25"] * 12 + [
            "2020-05-26"
        ] * 12

    page.get_by_role("button", name="Copy link").click()
    expect(page.locator("#copy-link")).to_have_text("Copied")
    again = visit("#" + page.evaluate("navigator.clipboard.readText()").partition("#")[2])
    shows(again, 24, "magnitude")
    expect(again.locator("#detail-title")).to_have_text("2020-05-26 00:55:00 UTC")
    expect(again.locator("#detail-figure")).to_contain_text("not at hand")
    assert again.locator("#north").input_value() == page.locator("#north").input_value() != ""


def test_the_pictures_show_what_the_catalogue_holds(visit):
    page = visit(AT_VIEW + "&layers=&colour=nonsense&box=1,2&start=2020-02-30")
    shows(page, 97)
    land, sea = [247, 245, 239, 255], [215, 229, 238, 255]
    wait_for(lambda: colour_at(page, "#map", on_map(page, 47.7, -123.6)) == land, "the coasts", 30)
    assert colour_at(page, "#map", on_map(page, 48.27, -123.6)) == sea
    first, last = (colour_at(page, "#map", on_map(page, latitude, -122.98)) for latitude in (47.544, 48.444))
    assert sum(first[:3]) < 200 < 400 < sum(last[:3]) < 600

    assert colour_at(page, "#strip", on_strip(page, OUTAGE_DAY + 0.5))[3] == 255
    assert colour_at(page, "#strip", on_strip(page, QUIET_DAY + 0.5))[3] < 50
    for day, words in (
        (OUTAGE_DAY, "2020-05-28: no data"),
        (QUIET_DAY, "2020-05-30: no tremor in 24.0 h of data"),
    ):
        page.mouse.move(*on_strip(page, day + 0.5))
        expect(page.locator("#tip")).to_have_text(words)

    page.locator("#episodes button").last.click()
    shows(page, 48)
    expect(page.locator("#migration-title")).to_have_text("Along strike, km towards N")
    page.get_by_label("Density").check()
    shows(page, 48, "density")
    expect(page.locator("#legend-title")).to_contain_text("Epicentres in a")


def test_the_keyboard_alone_will_do(visit):
    page = visit("#start=2020-05-24&end=2020-05-25&view=47.45,-123,10")
    shows(page, 12)
    page.locator("#strip").press("Shift+ArrowRight")
    shows(page, 24)
    page.locator("#map").press("Enter")
    expect(page.locator("#detail-title")).to_have_text("2020-05-24 00:00:00 UTC")
    page.get_by_label("Next epicentre").press("Enter")
    expect(page.locator("#detail-title")).to_have_text("2020-05-24 00:05:00 UTC")
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    page.locator("#map").press("+")
    expect(page).to_have_url(re.compile(r"view=47.45,-123,11$"))
    page.locator("#end").fill("2020-05-24 00:30")
    page.keyboard.press("Enter")
    shows(page, 6)


@pytest.mark.setting("web.title")
def test_a_phone_across_180_degrees_with_names_that_stay_text(serve, filled, visit):
    view = (-38.45, 180, 8)
    server = serve(filled, NASTY, {"title": NASTY}).base_url
    page = visit("#view={},{},{}".format(*view), server, **PHONE)
    shows(page, 12)
    expect(page.locator("#strip-title")).to_have_text("Minutes of tremor in each 5 minutes")
    page.touchscreen.tap(*on_map(page, -38.385, -179.935, view))
    expect(page.locator("#detail")).to_contain_text("38.390°S 179.940°W")
    expect(page.locator("#detail .used")).to_have_text(NASTY)
    expect(page.locator("h1")).to_have_text(NASTY)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("link", name="Status").click()
    expect(page.locator("#stations")).to_contain_text(NASTY)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("img").count() == 1


@pytest.mark.setting("web.refresh_s")
def test_an_empty_page_fills_as_tremor_arrives(serve, database, visit):
    page = visit("", serve(database, settings={"refresh_s": 0.3}).base_url)
    expect(page.locator("#empty")).to_have_text("No tremor has been located yet.")
    writer = CatalogueWriter(database, "main")
    writer.store([window(0, source())])
    shows(page, 1)
    expect(page.locator("#legend-keys")).to_have_text("preliminary")
    writer.store([window(1, source())])
    shows(page, 2)
    expect(page.locator("#legend-keys")).to_be_empty()
    asked = """performance.getEntriesByType("resource")
        .filter((one) => one.name.endsWith("/summary")).map((one) => one.startTime)"""
    assert 300 <= min(np.diff(page.evaluate(asked))) < 5000  # the default is 5 s


@pytest.mark.setting("web.tile_url", "web.tile_attribution")
def test_tiles_come_from_the_one_server_that_is_named(serve, filled, address, visit):
    settings = {"tile_url": address + "/static/icon.svg?{z}/{x}/{y}", "tile_attribution": "Tiles & co"}
    page = visit("#view=48,-123,7", serve(filled, settings=settings).base_url, also=[address])
    expect(page.locator("#credit")).to_have_text("Tiles & co")
    loaded = "performance.getEntriesByType('resource').some((entry) => entry.name.endsWith('?7/20/44'))"
    wait_for(lambda: page.evaluate(loaded), "the tile that holds the centre", 30)


def test_a_wrong_clock_and_both_solutions_of_a_refined_row(
    serve, database, visit, enveloc_examples, tmp_path
):
    records.backfill(records.project(enveloc_examples, tmp_path), database, records.SPANS_S[1:])
    server = serve(database, "tremor")
    page = visit("status", server.base_url)
    expect(page.locator("#stations tr", has_text=records.WRONG)).to_contain_text(
        re.compile(r"clockits clock is 1[12]\.\d s ahead, as of 2020-05-24")
    )
    row = next(row for row in server.get("api/v1/tremor").json()["epicentres"] if row["refined"])
    page = visit(f"#start=2020-05-23&id={row['id']}", server.base_url)
    expect(page.locator("#detail")).to_contain_text(
        re.compile(f"Position{row['latitude']:.3f}.*Its window alone{row['window_latitude']:.3f}")
    )


def test_the_status_view_and_the_reference(filled, visit):
    report_health(filled)
    page = visit("status")
    stations = page.locator("#stations tbody tr")
    expect(stations).to_have_text(
        [re.compile(f"^UW.{row}") for row in ("Blate.*5.0 h", "Dno data", "Aok2.5 s7100%100%", "Cok")]
    )
    expect(page.locator("#windows tr", has_text="23:30:00")).to_contain_text(
        "rejected3 of 4–earthquakeIt looks like an earthquake"
    )
    page.get_by_role("button", name="2020-06-02 23:30:00").click()
    expect(page.locator("#window")).to_contain_text("not at hand")
    page.keyboard.press("Escape")

    page.get_by_role("link", name="API").click()
    route = page.locator("details", has_text="/api/v1/hours")
    route.locator("summary").click()
    route.get_by_label("start").fill("2020-06-02")
    with page.expect_popup() as answer:
        route.get_by_role("button", name="Try it").click()
    expect(answer.value.locator("body")).to_contain_text('[{"day":"2020-06-02","tremor_hours":1.0')
