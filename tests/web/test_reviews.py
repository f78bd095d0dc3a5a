"""Reviews over HTTP and on the map, and what the pages say of deafness and a stopped feed."""

import csv
import io
import re

import pytest
from obspy import read_events
from playwright.sync_api import expect
from pydantic import ValidationError

from monitor.catalog.store.feed import store_feed
from monitor.catalog.store.writer import CatalogueWriter
from monitor.web.reviews import MAX_REFUSALS_A_MINUTE, MAX_WRITES_A_MINUTE
from monitor.web.settings import WebSettings
from tests.catalog.noise import SITES, noisy_hours
from tests.catalog.windows import source, window
from tests.web.catalogues import NASTY

TOKEN, OTHER = "0123456789abcdef", "fedcba9876543210"
AS_ANA = {"Authorization": f"Bearer {TOKEN}"}
REVIEWS = "/api/v1/reviews"
SPAN = {"verdict": "rejected", "start": "2020-05-24", "end": "2020-05-24T00:10", "note": NASTY}

expect.set_options(timeout=60_000)


@pytest.fixture
def client(serve, database):
    """Half an hour of tremor and a distant earthquake, then quiet, then a storm; and two reviewers."""
    model = {"tops_km": [0], "vp_km_s": [6.2], "vs_km_s": [3.5]}
    writer = CatalogueWriter(database, "main", settings={"locator": {}, "network": {"model": model}})
    writer.store([*noisy_hours(0, 0.5, source()), *noisy_hours(0.5, 2), *noisy_hours(2, 3, times=30)])
    writer.store([window(1, source(47, -124, reason="distant"), status="rejected")])
    writer.store_stations(SITES)
    return serve(database, settings={"reviewers": {"Ana": TOKEN, "Ben": OTHER}, "refresh_s": 0.5})


@pytest.mark.setting("web.reviewers")
def test_a_review_takes_a_token_names_its_owner_and_reaches_the_exports_as_text(client, serve, database):
    assert serve(database).post(REVIEWS, json=SPAN, headers=AS_ANA).status_code == 405
    made = client.post(REVIEWS, json=SPAN | {"south": 48, "north": 49}, headers=AS_ANA)
    assert (made.status_code, made.json()) == (201, {"id": 1, "n_epicentres": 2})
    distant = client.get("/api/v1/tremor?status=rejected&order=-time").json()["epicentres"][0]
    client.post(
        REVIEWS, json={"verdict": "accepted", "epicentre": distant["id"], "note": "é"}, headers=AS_ANA
    )

    first = next(csv.DictReader(io.StringIO(client.get("/api/v1/export?status=all").text)))
    assert (first["status"], first["reviewer"], first["review_note"]) == ("rejected", "Ana", f"'{NASTY}")
    events = read_events(io.BytesIO(client.get("/api/v1/export?status=all&format=quakeml").content))
    origins = [events[number].origins[0] for number in (0, 2, -1)]
    assert [(one.evaluation_status, one.evaluation_mode) for one in origins] == [
        ("rejected", "manual"),
        ("confirmed", "automatic"),
        ("reviewed", "manual"),
    ]
    assert (origins[0].comments[0].text, origins[0].comments[0].creation_info.author) == (NASTY, "Ana")

    assert client.post(f"{REVIEWS}/1/undo", headers={"Authorization": f"bearer {OTHER}"}).status_code == 200
    assert [(row["reviewer"], row["undone_by"]) for row in client.get(REVIEWS).json()] == [
        ("Ana", "Ben"),
        ("Ana", None),
    ]


def test_what_is_refused_names_its_cause_and_writes_nothing(client):
    for code, cause, headers, body in (
        (401, "token", {}, SPAN),
        (401, "token", {"Authorization": f"Bearer {TOKEN[:-1]}é".encode("latin-1")}, SPAN),
        (403, "Another site", AS_ANA | {"Origin": "https://example.org"}, SPAN),
        (403, "Another site", AS_ANA | {"Origin": "null"}, SPAN),
        (403, "Another site", AS_ANA | {"Sec-Fetch-Site": "same-site"}, SPAN),
        (413, "bytes", AS_ANA, SPAN | {"note": "x" * 20_000}),
        (400, "note", AS_ANA, SPAN | {"note": "x" * 1001}),
        (400, "note", AS_ANA, SPAN | {"note": " \0"}),
        (400, "verdict", AS_ANA, SPAN | {"verdict": "deleted"}),
        (400, "31 days", AS_ANA, SPAN | {"end": "2021-01-01"}),
        (400, "not after", AS_ANA, SPAN | {"end": SPAN["start"]}),
        (400, "either", AS_ANA, SPAN | {"epicentre": 1}),
        (400, "either", AS_ANA, {"verdict": "rejected", "note": "x"}),
        (400, "no epicentre 1", AS_ANA, {"verdict": "rejected", "note": "x", "epicentre": 1}),
        (400, "body", AS_ANA, []),
    ):
        answer = client.post(REVIEWS, json=body, headers=headers)
        assert (answer.status_code, cause in answer.json()["message"]) == (code, True), answer.text
    assert client.post(REVIEWS, content=b"\xff{", headers=AS_ANA).status_code == 400
    assert client.post(f"{REVIEWS}/9/undo", headers=AS_ANA).status_code == 400
    assert client.get(REVIEWS).json() == []


def test_a_site_that_may_read_still_may_not_write(serve, database):
    client = serve(database, settings={"reviewers": {"Ana": TOKEN}, "cors_origins": ["*"]})
    asking = {"Origin": "https://example.org", "Access-Control-Request-Method": "POST"}
    assert client.options(REVIEWS, headers=asking).status_code == 400


def test_writing_is_limited_for_each_reviewer_and_wrong_tokens_lock_nobody_out(client):
    def codes(count, token):
        headers = {"Authorization": f"Bearer {token}"}
        return [client.post(REVIEWS, json={}, headers=headers).status_code for _ in range(count + 1)][-2:]

    assert codes(MAX_REFUSALS_A_MINUTE, "wrong") == [401, 429]
    assert codes(MAX_WRITES_A_MINUTE, OTHER) == [400, 429]
    assert client.post(REVIEWS, json=SPAN, headers=AS_ANA).status_code == 201


@pytest.mark.parametrize("reviewers", [{"Ana": "short"}, {"Ana": TOKEN, "Ben": TOKEN}, {" ": TOKEN}])
def test_weak_or_shared_tokens_are_refused(reviewers):
    with pytest.raises(ValidationError, match=r"token of their own|name is 1 to"):
        WebSettings(reviewers=reviewers)


def test_a_dot_and_a_span_are_reviewed_on_the_map_and_undone(client, visit):
    number = client.get("/api/v1/tremor?status=rejected").json()["epicentres"][0]["id"]
    page = visit(f"#id={number}&box=48,49,-124,-123&start=2020-05-24&end=2020-05-24T00:10", client.base_url)
    expect(page.locator("#detail")).to_contain_text("distant. The waves crossed the network as a plane")
    page.locator("#detail").get_by_role("button", name="Accept").click()
    page.get_by_label("Why").fill(NASTY)
    page.get_by_label("token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#detail q")).to_have_text(NASTY)
    expect(page.locator("#detail .badge")).to_have_text("tremor")

    page.get_by_text("Reviews (1)").click()
    page.get_by_role("button", name="Reject these dates").click()
    expect(page.locator("#review-scope")).to_contain_text("up to 2020-05-24 00:10 UTC, in the box 48.00°N")
    page.get_by_label("Why").fill("a pump")
    page.locator("#review-send").click()
    expect(page.locator("#count")).to_have_text("0 epicentres")
    page.locator("#reviews li", has_text="a pump").get_by_role("button", name="Undo").click()
    page.locator("#review-send").click()
    expect(page.locator("#count")).to_have_text("2 epicentres")
    expect(page.locator("#reviews .undone")).to_contain_text("undone by Ana")
    assert page.locator("img").count() == 1


def test_the_pages_tell_deaf_from_quiet_and_a_stopped_feed_from_both(client, database, visit):
    store_feed(database, "main", "receiving", None, None, 600)
    page = visit("#layers=hearing,towns", client.base_url)
    expect(page.locator("#headline")).to_contain_text(
        re.compile("deaf: noise is 30 times.*no tremor since 00:30 UTC, 7 km south-east of Sequim")
    )
    expect(page.locator("#hearing-key")).to_contain_text("least magnitude")
    expect(page.locator("#deaf-key")).to_be_visible()
    frame = page.locator("#strip").bounding_box()
    page.mouse.move(frame["x"] + 0.85 * frame["width"], frame["y"] + 30)
    expect(page.locator("#tip")).to_contain_text(
        "no tremor in 5 min of data; deaf for 5 min; detectable Me 2.5"
    )
    quiet, storm = (client.get(f"/map/hearing?end=2020-05-24T0{hour}:00").json() for hour in (2, 3))
    assert storm[0]["magnitude"] - quiet[0]["magnitude"] == pytest.approx(2, abs=0.25)

    page.get_by_role("link", name="Status").click()
    expect(page.locator("#stations .badge")).to_have_text(["noisy"] * 6)
    expect(page.locator("#windows .deaf")).to_have_count(12)
    store_feed(database, "main", "stopped", "the SeedLink server refuses the connection", None, 600)
    expect(page.locator("#headline")).to_contain_text("No data is arriving: the SeedLink server refuses")
    expect(page.locator("#stations .badge")).to_have_text(["no feed"] * 6)
    expect(page.locator("#freshness")).to_have_class("stopped")
