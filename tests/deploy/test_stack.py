"""What Compose would start, but for Grafana, as processes: daemon, PostgreSQL, Prometheus, Alertmanager."""

import json
import os
import re
from contextlib import ExitStack, closing
from types import SimpleNamespace

import psycopg2
import pytest

from benchmarks.arrays_scenes import write_network_with_array
from monitor.base.times import iso
from monitor.catalog.db.connection import Database
from monitor.catalog.db.embedded import program as postgres_program
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import read_records
from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import DaemonProcess, get, samples, write_config
from tests.deploy import stack as programs
from tests.deploy.shipped import DEPLOY, dashboard, load, program, queries, rules, succeeds
from tests.faulty_link import FaultyLink
from tests.support import ROOT, tremor, wait_for

CATALOGUE = "Hood Canal'; DROP VIEW tremor.epicentres; --"
ARRAY = '[[arrays]]\nname = "near"\nstations = ["XA.*"]'


def initialise(admin):
    """Run the script for a new volume. Returns the URLs of the owner and of Grafana's data source."""
    url = admin.engine.url.set(drivername="postgresql")
    admin_url = url.set(username="postgres").render_as_string()
    with admin.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("CREATE ROLE postgres SUPERUSER LOGIN")
    psql = postgres_program("psql"), "-X", "-v", "ON_ERROR_STOP=1", "-d", admin_url
    # The embedded server's own superuser has the name that the script gives to the owner.
    succeeds(*psql, "-c", "ALTER ROLE tremor RENAME TO embedded")
    passwords = {"DB_OWNER_PASSWORD": "it's @ $1", "DB_READER_PASSWORD": "a:b/c"}
    succeeds(*psql, "-f", DEPLOY / "postgres-init.sql", env=os.environ | passwords)
    source = load("grafana/datasources.yml")["datasources"][1]
    url = url.set(database=source["jsonData"]["database"])
    return url.render_as_string(), url.set(username=source["user"]).render_as_string()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Eight minutes of tremor are in the catalogue. More arrives, and windows come often, to suit the short rules."""
    program("prometheus"), program("prometheus-alertmanager")
    folder = tmp_path_factory.mktemp("stack")
    scene = write_network_with_array(folder / "record", seed=1, hours=0.3)
    records = read_records([folder / "record" / "waveforms"])
    count = sum(parse_record(raw).end_s < scene.start_s + 480 for raw in records)
    with ExitStack() as running:
        enter = running.enter_context
        owner_url, reader_url = initialise(
            enter(Database.open(None, folder / "server", migrate=False, create=True))
        )
        with ReplayServer(records=records[:count]) as past:
            link = enter(FaultyLink(past.port))
            inventory = folder / "record" / "stations.xml"
            config = write_config(
                folder, inventory, link.port, owner_url, ARRAY,
                catalog=CATALOGUE, episodes={"min_hours": 0.05}, window={"step_s": 50},
                live={"tick_s": 0.2, "max_wait_s": 10},
            )  # fmt: skip
            tremor(*load("../docker-compose.yml")["services"]["setup"]["command"], "--config", config)
            daemon = enter(DaemonProcess(config))
            wait_for(lambda: daemon.metric("tremor_station_packets_total") >= count, "the first records")
            link.server_port = enter(
                ReplayServer(records=records[count:], speed=2, first_sequence=10**6)
            ).port
        wait_for(lambda: daemon.metric("tremor_episode_start_timestamp_seconds"), "an episode", 400)
        url, received = enter(programs.webhook())
        alertmanager = enter(programs.alertmanager(folder, url))
        prometheus = enter(programs.prometheus(folder, f"127.0.0.1:{daemon.port}", alertmanager))
        wait_for(lambda: programs.query(prometheus, "instance:tremor_receiving"), "Prometheus to see data")
        yield SimpleNamespace(
            scene=scene,
            daemon=daemon,
            link=link,
            prometheus=prometheus,
            received=received,
            reader_url=reader_url,
        )


def as_grafana(stack, sql, catalogue=CATALOGUE):
    """Run a query as Grafana's role, with its variable and macros filled in as Grafana does."""
    start, end = f"'{iso(stack.scene.start_s - 60)}'", f"'{iso(stack.scene.end_s)}'"
    sql = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 BETWEEN {start} AND {end}", sql)
    sql = sql.replace("$__timeFrom()", start).replace("$__timeTo()", end)
    sql = sql.replace("${catalogue:sqlstring}", "'" + catalogue.replace("'", "''") + "'")
    with closing(psycopg2.connect(stack.reader_url)) as connection, connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchall()


def test_every_metric_and_label_that_is_named_exists(stack):
    texts = [rule["expr"] for rule in rules()] + [text for _, text in queries("operations")]
    exported = samples(stack.daemon.address)
    named = set(re.findall(r"(?<![:\w])(?:tremor|process)_\w+", " ".join(texts)))
    assert len(named) > 20
    assert named <= {sample.name for sample in exported}
    assert set(re.findall(r"\w+:tremor_[\w:]+", " ".join(texts))) == {
        r["record"] for r in rules() if "record" in r
    }
    for name, label, values in re.findall(r'(tremor_\w+)\{(?!job)(\w+)=~?"([^"]+)"', " ".join(texts)):
        for value in values.split("|"):
            assert programs.query(stack.prometheus, f'{name}{{{label}="{value}"}}'), (name, label, value)


def test_every_operations_panel_gets_data(stack):
    (variable,) = dashboard("operations")["templating"]["list"]
    name, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    (series,) = programs.query(stack.prometheus, name)
    for title, text in queries("operations"):
        filled = text.replace("$job", series["metric"][label]).replace("$__rate_interval", "1m")
        wait_for(lambda filled=filled: programs.query(stack.prometheus, filled), title, 30)


def test_every_tremor_panel_gets_the_rows_of_its_catalogue_alone(stack):
    (variable,) = dashboard("tremor")["templating"]["list"]
    assert as_grafana(stack, variable["query"]) == [(CATALOGUE,)]
    for title, sql in queries("tremor"):
        found = as_grafana(stack, sql)
        assert found, title
        assert all(found[0][:2]), title
        assert as_grafana(stack, sql, "x' OR 'a' = 'a") in ([], [(None,)], [(0,)]), title


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM tremor_data.windows",
        "UPDATE tremor_data.catalogues SET name = 'mine'",
        "TRUNCATE tremor_data.epicentres",
        "DROP VIEW tremor.epicentres",
        "CREATE TABLE tremor.notes (note text)",
        "CREATE TABLE public.notes (note text)",
        "CREATE TEMPORARY TABLE notes (note text)",
    ],
)
def test_grafana_cannot_write(stack, sql):
    with pytest.raises(psycopg2.errors.InsufficientPrivilege):
        as_grafana(stack, sql)


def test_the_runbook_lists_the_daemons_metrics(stack):
    exposition = get(f"{stack.daemon.address}/metrics")[1]
    meanings = dict(re.findall(r"^# HELP (tremor_\w+)(?<!_created) (.*)", exposition, re.MULTILINE))
    labels = {
        s.name.removesuffix("_count"): ", ".join(sorted(s.labels)) for s in samples(stack.daemon.address)
    }
    table = re.findall(
        r"^\| `(tremor_\w+)` \| (.*?) ?\| (.*) \|$", (ROOT / "docs/alerts.md").read_text(), re.M
    )
    assert table == [(name, labels[name], meaning) for name, meaning in meanings.items()]


def test_a_cut_feed_pages_the_operator_once_and_resolves(stack):
    def told(receiver, status="firing"):
        return {alert["labels"]["alertname"] for *key, alert in stack.received if key == [receiver, status]}

    wait_for(lambda: told("seismologist") and told("heartbeat"), "the episode and the heartbeat")
    assert (told("seismologist"), told("operator")) == ({"TremorEpisodeBegun"}, set())
    stack.link.refuse()
    assert wait_for(lambda: told("operator"), "a page") == {"TremorFeedSilent"}
    stack.link.refuse(False)
    wait_for(lambda: told("operator", "resolved"), "the all clear")
    assert told("operator") == {"TremorFeedSilent"}
    assert not told("maintenance")


def test_a_cause_inhibits_its_effects_in_its_own_job_only(tmp_path):
    expected = {
        "TremorDaemonRestarting TremorDaemonDown TremorFeedSilent": "TremorDaemonRestarting",
        "TremorDaemonDown TremorDatabaseFailing TremorEpisodeBegun": "TremorDaemonDown TremorEpisodeBegun",
        "TremorFeedSilent TremorTooFewStations TremorServerDisconnected TremorStationLate": "TremorFeedSilent",
        "TremorTooFewStations TremorStationFlat TremorArrayFailing TremorWindowsLagging": "TremorTooFewStations",
        "TremorDatabaseFailing TremorWindowsLagging TremorStationLate": "TremorDatabaseFailing TremorStationLate",
    }
    severity = {rule["alert"]: rule["labels"]["severity"] for rule in rules() if "alert" in rule}
    with programs.webhook() as (url, _), programs.alertmanager(tmp_path, url) as address:
        for job, names in enumerate(expected):
            for name in names.split():
                labels = f"alertname={name}", f"job={job}", f"severity={severity[name]}"
                succeeds(program("amtool"), f"--alertmanager.url=http://{address}", "alert", "add", *labels)
        active = json.loads(get(f"http://{address}/api/v2/alerts?inhibited=false")[1])
    assert {(alert["labels"]["job"], alert["labels"]["alertname"]) for alert in active} == {
        (str(job), name) for job, names in enumerate(expected.values()) for name in names.split()
    }
