"""The settings of the database, of detection and of episodes do what the manual says."""

import socket

import pytest

from monitor.catalog import Catalogue, Selection, list_catalogues
from monitor.catalog.errors import DatabaseUnavailable, NoDatabase
from monitor.config import load_settings
from monitor.pipeline.project import Project
from tests.catalog.windows import source, window
from tests.database import run


@pytest.fixture
def project(tmp_path):
    def make(text):
        (tmp_path / "tremor.toml").write_text(text)
        return Project(load_settings(tmp_path, environment={}))

    return make


@pytest.fixture
def stored(project, database):
    """Stores sources, each as hours after midnight and latitude, under some settings and a name of its own."""

    def store(text, *sources):
        writer = project(f'catalog = "{len(list_catalogues(database))}"\n{text}').writer(database)
        writer.store([*(window(hours, source(latitude)) for hours, latitude in sources), window(2000)])
        return Catalogue(database, writer.name)

    return store


def tremor_count(catalogue):
    return sum(row["status"] == "tremor" for row in catalogue.epicentres(Selection()))


@pytest.mark.setting("catalog", "database.url")
def test_catalogues_of_any_name_stand_side_by_side_on_the_server(project, database, tmp_path):
    names = ["Río '1'; --", "tremor"]
    for hours, text in enumerate([f'catalog = "{names[0]}"', ""]):
        made = project(f'{text}\ndatabase.url = "{database.url}"')
        with made.open_database() as opened:
            made.writer(opened).store([window(hours, source(40.0 + hours))])
    assert [[row["latitude"] for row in Catalogue(database, name).epicentres()] for name in names] == [
        [40],
        [41],
    ]
    assert not (tmp_path / "data").exists()


@pytest.mark.setting("data_dir", "database.url")
@pytest.mark.parametrize(
    ("text", "folder"),
    [("", "data"), ('data_dir = "a/b"\ndatabase.url = ""', "a/b"), ('data_dir = "~/c"', "home/c")],
)
def test_with_no_url_the_database_and_the_buffer_lie_in_the_data_folder(
    project, tmp_path, monkeypatch, text, folder
):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert project(text).buffer_dir.is_relative_to(tmp_path / folder)
    with pytest.raises(NoDatabase, match=f"no database in {tmp_path / folder};"):
        project(text).open_database(create=False)


@pytest.mark.setting("database.connect_timeout_s")
def test_a_silent_server_is_given_up_after_the_connect_timeout(project, database):
    made = project(f'[database]\nurl = "{database.url}"\nconnect_timeout_s = 6.5')
    with made.open_database() as opened, opened.transaction() as connection:
        assert connection.connection.get_dsn_parameters()["connect_timeout"] == "7"
    hasty = '[database]\nurl = "postgresql://u@127.0.0.1:{}/x"\nconnect_timeout_s = 1'
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(DatabaseUnavailable, match="timeout"),
    ):
        project(hasty.format(silent.getsockname()[1])).open_database()


@pytest.mark.setting("database.statement_timeout_s")
def test_a_statement_is_cut_off_and_0_is_no_limit_whatever_the_servers_own(project, database):
    def opened(seconds):
        return project(f'[database]\nurl = "{database.url}"\nstatement_timeout_s = {seconds}').open_database()

    with opened(0.5) as hasty, pytest.raises(DatabaseUnavailable, match="statement timeout"):
        run(hasty, "SELECT pg_sleep(60)")
    run(database, f"ALTER DATABASE {database.engine.url.database} SET statement_timeout = '5s'")
    with opened(0) as patient:
        assert run(patient, "SHOW statement_timeout") == [("0",)]


@pytest.mark.setting("detection.method", "detection.cell_deg")
def test_cells_are_parted_by_borders_and_midnight_and_neighbours_are_not(stored):
    across_a_border, across_midnight, in_one_cell = (
        [(1, 48.09), (2, 48.11)],
        [(23, 48), (25, 48)],
        [(1, 48.0), (23, 48.09)],
    )
    cases = across_a_border, across_midnight, in_one_cell
    for text, counts in [
        ("", [2, 2, 0]),
        ("detection.method = 'cells'", [0, 0, 2]),
        ("detection.method = 'cells'\ndetection.cell_deg = 0.5", [2, 0, 2]),
    ]:
        assert [tremor_count(stored(text, *case)) for case in cases] == counts


@pytest.mark.setting("detection.min_count")
@pytest.mark.parametrize("method", ["neighbours", "cells"])
def test_a_cluster_counts_the_location_in_question(stored, method):
    sources = (1, 48.01), (2, 48.01), (3, 48.01), (4, 45.0)
    texts = (f"[detection]\nmethod = '{method}'\nmin_count = {count}" for count in (1, 3, 4))
    assert [tremor_count(stored(text, *sources)) for text in texts] == [4, 3, 0]


@pytest.mark.setting("detection.distance_km", "detection.within_hours")
def test_a_neighbour_is_near_in_place_and_time(stored):
    for km, hours, count in [(11.2, 50, 2), (11.0, 50, 0), (11.2, 49.9, 0)]:  # they are 11.1 km apart
        catalogue = stored(f"[detection]\ndistance_km = {km}\nwithin_hours = {hours}", (1, 48.0), (51, 48.1))
        assert tremor_count(catalogue) == count


def episodes(stored, text, *sources):
    text = text if "min_hours" in text else f"min_hours = 0\n{text}"
    return list(stored(f"detection.min_count = 1\n[episodes]\n{text}", *sources).episodes())


@pytest.mark.setting("episodes.link_km", "episodes.gap_hours")
def test_patches_are_linked_across_a_distance_and_a_pause(stored):
    far = (
        (1, 48.0),
        (71 + 1 / 12, 48.3),
    )  # 33.4 km, and 70 hours from the end of one to the start of the other
    for km, hours, count in [(34, 70.01, 1), (33, 70.01, 2), (34, 69.99, 2)]:
        assert len(episodes(stored, f"link_km = {km}\ngap_hours = {hours}", *far)) == count
    for second_h, count in [(24, 1), (24 + 1 / 24, 2)]:  # with 0, only windows that touch
        assert len(episodes(stored, "gap_hours = 0", (24 - 1 / 12, 48.0), (second_h, 48.0))) == count


@pytest.mark.setting("episodes.cell_deg")
def test_the_tremor_of_a_day_in_a_cell_is_one_patch(stored):
    sources = (1, 48.05), (2, 48.45)
    assert len(episodes(stored, "", *sources)) == 2
    (episode,) = episodes(stored, "cell_deg = 0.5", *sources)
    assert (episode["south"], episode["north"]) == (48, 48.5)


@pytest.mark.setting("episodes.min_hours")
def test_an_episode_needs_its_hours_of_tremor(stored):
    half_an_hour = [(n / 24, 48.0) for n in range(11)]
    assert [len(episodes(stored, f"min_hours = {hours}", *half_an_hour)) for hours in (0, 0.5, 0.51)] == [
        1,
        1,
        0,
    ]


@pytest.mark.setting("episodes.min_migration_fit")
def test_migration_is_reported_when_it_explains_enough(stored):
    zigzag = [
        (12 + 24 * day, 48.05 + 0.1 * step) for day, step in enumerate([0, 2, 1, 3, 2, 4])
    ]  # r² = 0.691
    found = (episodes(stored, f"min_migration_fit = {fit}", *zigzag) for fit in (0, 0.68, 0.7, 1))
    assert [episode["migration_km_day"] is not None for (episode,) in found] == [True, True, False, False]
