import random

import pytest
from sqlalchemy import text

from monitor.base.errors import InputError
from monitor.catalog.admin.backup import back_up, read_backup, restore
from monitor.catalog.admin.maintenance import regroup
from monitor.catalog.analysis.rows import STATUSES
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.situation import situation
from monitor.catalog.settings import DetectionSettings, EpisodeSettings
from monitor.catalog.store import derived
from monitor.catalog.store.reviews import ReviewWriter
from monitor.catalog.store.writer import CatalogueWriter
from monitor.earth.region import Region
from tests.catalog.windows import at, random_windows, source, window
from tests.support import ROOT

SMALL = EpisodeSettings(min_hours=0.15, gap_hours=6, link_km=20)


def everything(database, name="main"):
    catalogue = Catalogue(database, name)
    rows = [row | {"reviewed_at": None} for row in catalogue.epicentres(Selection(statuses=STATUSES))]
    return rows, catalogue.daily(), catalogue.episodes()


def statuses(database, name="main"):
    return [row["status"] for row in everything(database, name)[0]]


def test_hours_clusters_and_episodes_follow_a_review_and_its_undoing(database):
    CatalogueWriter(database, "main").store(
        [*(window(step / 12, source()) for step in range(48)), window(30)]
    )
    before, reviews = everything(database), ReviewWriter(database, "main", "Ana")
    outcome = reviews.review_span("rejected", at(1 / 12), at(5), None, "a pump")
    rows, days, episodes = everything(database)
    assert (outcome.n_epicentres, episodes, days[0]["tremor_hours"]) == (47, [], 0)
    assert [row["status"] for row in rows] == ["isolated"] + ["rejected"] * 47
    assert (rows[1]["review"], rows[1]["reviewer"], rows[1]["review_note"]) == ("rejected", "Ana", "a pump")

    assert ReviewWriter(database, "main", "Ben").undo(outcome.id) == outcome
    assert everything(database) == before
    (listed,) = Catalogue(database, "main").reviews()
    assert (listed["undone_by"], listed["n_epicentres"]) == ("Ben", 0)
    with pytest.raises(InputError, match="review 1 was undone at"):
        reviews.undo(1)


def test_an_accepted_dot_is_tremor_and_a_neighbour_and_the_later_review_holds(database):
    quake = source(reason="earthquake")
    CatalogueWriter(database, "main").store([window(0, source()), window(1, quake), window(30)])
    reviews, number = ReviewWriter(database, "main", "Ana"), everything(database)[0][1]["id"]
    reviews.review_epicentre("accepted", number, "a burst, not a quake")
    assert statuses(database) == ["tremor", "tremor"]
    reviews.review_span("rejected", at(0.5), at(2), None, "no, a quake")
    assert statuses(database) == ["isolated", "rejected"]
    reviews.undo(2)
    assert statuses(database) == ["tremor", "tremor"]
    reviews.undo(1)
    assert statuses(database) == ["isolated", "rejected"]


def test_a_dot_keeps_its_review_when_a_re_run_moves_it_and_gives_its_id_to_another(database):
    writer, here, there = CatalogueWriter(database, "main"), source(-38, 179.99), source(-39, 179.99)
    writer.store([window(0, here, there), window(1 / 24, here)])
    ReviewWriter(database, "main", "Ana").review_epicentre(
        "rejected", everything(database)[0][0]["id"], "a ship"
    )
    writer.store([window(0, there, source(-38.1, -179.9))])
    assert [(row["latitude"], row["review"]) for row in everything(database)[0]] == [
        (-39, None),
        (-38.1, "rejected"),
        (-38, None),
    ]


def test_a_dot_that_refining_moves_out_of_the_box_stays_reviewed(database):
    CatalogueWriter(database, "main").store([window(0, source()), window(1, source())])
    ReviewWriter(database, "main", "Ana").review_span(
        "rejected", at(0), at(2), Region(48, 48.1, -124, -123), "x"
    )
    with database.transaction() as connection:
        connection.execute(
            text("UPDATE tremor_data.epicentres SET latitude = 47, refined = true, status = 'tremor'")
        )
        derived.apply_reviews(
            connection, derived.CatalogueState(1, False, None, None, None, 300), [at(0), at(1)]
        )
    assert statuses(database) == ["rejected"] * 2


@pytest.mark.parametrize("seed", range(2))
def test_reviews_give_the_same_catalogue_before_or_after_the_windows(database, seed):
    draw, results = random.Random(seed), random_windows(seed, 80, 3)
    boxes = [None, Region(47.9, 48.2, -124, -122), Region(-39, -38, 179, -179.95)]
    starts = [draw.uniform(0, 66) for _ in range(6)]
    decisions = [
        (draw.choice(["accepted", "rejected"]), at(h), at(h + draw.uniform(2, 20)), draw.choice(boxes), "why")
        for h in starts
    ]
    after, before = (CatalogueWriter(database, name, episodes=SMALL) for name in ("after", "before"))
    after.store(results)
    before.create()
    for name in ("after", "before"):
        reviews = ReviewWriter(database, name, "Ana")
        for decision in decisions:
            reviews.review_span(*decision)
        reviews.undo(3)
    for first in range(0, 80, 16):
        before.store(results[first : first + 24])
    assert everything(database, "before") == everything(database, "after")
    assert {"accepted", "rejected", None} == {row["review"] for row in everything(database, "after")[0]}
    regroup(database, "after", DetectionSettings(), SMALL)
    assert everything(database, "before") == everything(database, "after")


def test_an_imported_catalogue_gets_its_own_statuses_back_and_reviews_outlive_its_replacing(database):
    given = [
        {"window_start": at(0), "latitude": 48.0, "longitude": -123.0, "status": one} for one in STATUSES
    ]
    load_catalogue(database, "main", given)
    before, reviews = statuses(database), ReviewWriter(database, "main", "Ana")
    reviews.review_span("rejected", at(0), at(1), None, "first")
    reviews.review_span("accepted", at(0), at(1), None, "second")
    load_catalogue(database, "main", given, mode="replace")
    assert statuses(database) == ["tremor"] * 4
    reviews.undo(2)
    reviews.undo(1)
    assert sorted(statuses(database)) == sorted(before)


def test_reviews_come_back_from_a_backup_and_still_apply(database, tmp_path):
    CatalogueWriter(database, "main").store([window(0, source())])
    ReviewWriter(database, "main", "Ana").review_span("rejected", at(0), at(2), None, "wind")
    back_up(database, tmp_path / "backup")
    ReviewWriter(database, "main", "Ana").undo(1)
    restore(database, read_backup(tmp_path / "backup"), replace=True)
    CatalogueWriter(database, "main").store([window(1, source())])
    assert statuses(database) == ["rejected"] * 2


def test_a_catalogue_of_the_first_release_can_be_reviewed_and_claims_no_hearing(database):
    restore(database, read_backup(ROOT / "tests/catalog/admin/release-0.1.0.dump"), replace=True)
    rows, days, episodes = before = everything(database, "live")
    assert {(day["deaf_hours"], day["detectable_magnitude"]) for day in days} == {(None, None)}
    assert "tremor" in situation(Catalogue(database, "live")).headline
    reviews = ReviewWriter(database, "live", "Ana")
    assert reviews.review_span("rejected", at(-1000), at(1000), None, "all").n_epicentres == len(rows)
    assert (bool(episodes), everything(database, "live")[2]) == (True, [])
    reviews.undo(1)
    assert everything(database, "live") == before
