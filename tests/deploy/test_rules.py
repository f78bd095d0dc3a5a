"""`promtool test rules`: each case changes a healthy daemon, and names every alert that then fires.

Series are in promtool's notation, a sample a minute: `5+2x10` is 5 and then ten steps of 2.
"""

import json
import re
from dataclasses import dataclass

import pytest

from tests.deploy.shipped import DEPLOY, alerts, program, succeeds

MIDNIGHT = 1630454400  # years from promtool's own clock, so every case is also a replay
RUNNING = f"{MIDNIGHT}+60x240"
CLOCK, PACKET = "tremor_data_clock_timestamp_seconds", "tremor_last_packet_timestamp_seconds"
STORED, STARTED = "tremor_last_success_timestamp_seconds", "process_start_time_seconds"
SAMPLE = 'tremor_station_last_sample_timestamp_seconds{station="UW.GNW"}'
CONNECTED = 'tremor_seedlink_connected{server="a:18000"}'
DISK = "tremor_disk_free_bytes"
DEAF, NOISY = "tremor_subnetworks_deaf", 'tremor_station_noisy{station="UW.GNW"}'
OFFSET = 'tremor_station_clock_offset_seconds{station="UW.GNW"}'


def notice(kind, number=1):
    told = f'notice="{number}",place="near Sequim",since="2021-09-01 02:00 UTC",size="3.0 hours",link="http://map/#a"'
    return f'tremor_notice{{kind="{kind}",{told}}}'


def state(name):
    return f'tremor_station_state{{station="UW.GNW",state="{name}"}}'


def windows(status):
    return f'tremor_windows_total{{status="{status}"}}'


def array(status):
    return f'tremor_array_windows_total{{array="sequim",status="{status}"}}'


def errors(job):
    return f'tremor_job_errors_total{{task="{job}"}}'


def stops(first, minute=30):
    """A time that stands still from a minute on."""
    return f"{first}+60x{minute} {first + 60 * minute}x240"


HEALTHY = {
    "up": "1x240", "tremor_standby": "0x240", STARTED: "1x240", CONNECTED: "1x240",
    PACKET: "0+60x240", STORED: "0+60x240", CLOCK: RUNNING, SAMPLE: f"{MIDNIGHT - 20}+60x240",
    "tremor_stations_usable": "16x240", "tremor_stations_expected": "17x240",
    "tremor_window_lag_seconds": "200x240", "tremor_database_up": "1x240",
    windows("quiet"): "0+1x240", windows("failed"): "0x240", array("quiet"): "0+1x240",
    state("no_data"): "0x240", state("flat"): "0x240", errors("metadata"): "0x240",
    DEAF: "0x240", NOISY: "0x240", OFFSET: "0x240", 'tremor_notice{kind="begun"}': "0x240",
}  # fmt: skip
GONE = dict.fromkeys(HEALTHY, "_") | {"up": "0x240"}
BROKEN = {
    "tremor_stations_usable": "0x240", "tremor_window_lag_seconds": "5000x240", STORED: "0x240",
    SAMPLE: "0x240", state("no_data"): "1x240", state("flat"): "1x240", CONNECTED: "0x240",
    array("no_data"): "0+5x240", DEAF: "1x240", NOISY: "1x240",
}  # fmt: skip
STANDBY = BROKEN | {"tremor_standby": "1x240", "tremor_database_up": "0x240", notice("begun"): "1x240"}
STANDBY[OFFSET] = "8x240"


@dataclass
class Case:
    changes: dict
    firing: dict  # by minute, the names without "Tremor"
    second: dict | None = None  # another daemon of the same job


def down_between(values, start, end):
    """The same values, but for the minutes in which the daemon does not answer."""
    return {
        name: f"{value}x{start - 1} stale _x{end - start - 1} {value}x200" for name, value in values.items()
    }


CASES = {
    "healthy": Case({}, {1: "", 70: ""}),
    "no daemon answers": Case(GONE, {2: "", 3: "DaemonDown", 20: "DaemonDown"}),
    "the job has no target": Case(GONE | {"up": "_"}, {4: "DaemonDown"}),
    "a standby, whatever it shows": Case({}, {10: "", 40: ""}, STANDBY | {PACKET: "0x240"}),
    "a standby that keeps restarting": Case({}, {20: ""}, STANDBY | {STARTED: "0+60x240"}),
    "a standby takes over": Case(GONE, {10: "", 16: "StandbyDown"}, {}),
    "a standby does not take over": Case(GONE, {4: "DaemonDown", 20: "DaemonDown"}, STANDBY),
    "three restarts": Case({STARTED: "1x5 2x5 3x5 4x200"}, {20: ""}),
    "a loop of crashes": Case({STARTED: "0+60x10 600x200"}, {5: "DaemonRestarting", 45: ""}),
    "a short silence": Case({PACKET: "0+60x30 1800x2 2040+60x200"}, dict.fromkeys(range(32, 38), "")),
    "silent from the start": Case(BROKEN | {PACKET: "0x240"}, {2: "", 4: "FeedSilent", 40: "FeedSilent"}),
    "a silence pages once, also as it ends": Case(
        {
            PACKET: "0+60x30 1800x59 5460+60x150",
            STORED: "0+60x30 1800x67 5940+60x150",
            "tremor_stations_usable": "16x30 0x67 16x150",
            array("no_data"): "0x91 100x150",
        },
        {34: "", 36: "FeedSilent", 90: "FeedSilent"} | dict.fromkeys(range(91, 120, 2), ""),
    ),
    "under five stations": Case(
        {"tremor_stations_usable": "4x240", "tremor_stations_expected": "7x240"},
        {14: "", 17: "TooFewStations"},
    ),
    "under half of them": Case({"tremor_stations_usable": "8x240"}, {17: "TooFewStations"}),
    "all of a network of four": Case(
        {"tremor_stations_usable": "4x240", "tremor_stations_expected": "4x240"}, {60: ""}
    ),
    "every epoch has closed": Case(
        {"tremor_stations_usable": "0x240", "tremor_stations_expected": "0x240"}, {17: "TooFewStations"}
    ),
    "a station stops": Case({SAMPLE: stops(MIDNIGHT)}, {54: "", 57: "StationLate"}),
    "a station was never heard": Case({SAMPLE: "0x240", state("no_data"): "1x240"}, {17: "StationLate"}),
    "a site's second sensor does not send": Case({SAMPLE: "0x240"}, {60: ""}),
    "a flat station": Case({state("flat"): "1x50 0x100"}, {29: "", 32: "StationFlat", 52: ""}),
    "clipped, then spiking": Case(
        {state("clipped"): "1x30 0x200", state("spiking"): "0x30 1x200"}, {59: "", 62: "StationUnusable"}
    ),
    "a clock is wrong, and then mended": Case(
        {OFFSET: "8x40 0x200"}, {14: "", 16: "StationClockWrong", 42: ""}
    ),
    "one of two servers": Case({CONNECTED: "0x240"}, {9: "", 12: "ServerDisconnected"}),
    "lagging": Case({"tremor_window_lag_seconds": "0+60x240"}, {35: "", 37: "WindowsLagging"}),
    "stuck with a small lag": Case({STORED: stops(0)}, {58: "", 61: "WindowsLagging"}),
    "the database pages once, also as it returns": Case(
        {"tremor_database_up": "0x90 1x150", "tremor_window_lag_seconds": "0+60x93 200x150"},
        {4: "", 5: "DatabaseFailing", 90: "DatabaseFailing", 91: "", 93: ""},
    ),
    "the database restarts": Case({"tremor_database_up": "1x10 0x2 1x200"}, {13: "", 17: ""}),
    "most windows fail": Case({windows("failed"): "0+2x240"}, {9: "", 13: "WindowsFailing"}),
    "a few fail": Case({windows("failed"): "0x9 1x9 2x200", array("failed"): "0x9 1x200"}, {25: "", 35: ""}),
    "one is refused": Case(
        {'tremor_failed_windows_total{cause="refused"}': "0x9 1x200"}, {8: "", 12: "WindowFailed", 75: ""}
    ),
    "an array fails": Case({array("failed"): "0+2x240"}, {19: "", 23: "ArrayFailing"}),
    "an array has no data": Case({array("no_data"): "0+2x240"}, {23: "ArrayFailing"}),
    "an hourly job fails once": Case({errors("metadata"): "0x59 1x180"}, {70: ""}),
    "and again": Case(
        {errors("metadata"): "0x59 1x59 2x59 3x59"}, {119: "", 126: "JobFailing", 181: "JobFailing"}
    ),
    "the daily job fails": Case({errors("retention"): "0x9 1x230"}, {16: "JobFailing", 165: "JobFailing"}),
    "a disk is nearly full": Case({DISK: "9e8x240"}, {59: "", 61: "DiskFilling"}),
    "a disk fills within days": Case({DISK: "5e10-2e7x240"}, {110: "", 125: "DiskFilling"}),
    "a disk fills within weeks": Case({DISK: "5e10-2e6x240"}, {200: ""}),
    "one large file": Case({DISK: "5e10x90 2e10x150"}, dict.fromkeys((100, 150, 152, 200), "")),
    "a storm": Case(
        {DEAF: "1x90 0x150", NOISY: "1x95 0x150"}, {29: "", 32: "NetworkDeaf", 80: "NetworkDeaf", 93: ""}
    ),
    "a noisy station": Case({NOISY: "1x240"}, {59: "", 62: "StationNoisy"}),
    "an outage announces nothing anew": Case(
        down_between({notice("begun"): 1}, 20, 150), dict.fromkeys((19, 140, 151), "EpisodeBegun")
    ),
    "rare tremor becomes an episode, and grows": Case(
        {notice("unusual"): "1x240", notice("begun", 2): "_x10 1x200", notice("large", 3): "_x20 1x200"},
        {9: "UnusualPlace", 12: "UnusualPlace EpisodeBegun", 22: "UnusualPlace EpisodeBegun EpisodeLarge"},
    ),
}


def series(changes, instance):
    for name, values in (HEALTHY | changes).items():
        metric, _, labels = name.rstrip("}").partition("{")
        yield {"series": f'{metric}{{job="tremor",instance="{instance}",{labels}}}', "values": values}


def firing_test(minute, names):
    return {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{minute}m",
        "exp_samples": [
            {"labels": f'{{alertname="Tremor{name}"}}', "value": 1} for name in ["Heartbeat", *names.split()]
        ],
    }


def promtool(folder, case, **more):
    test = {
        "interval": "1m",
        "input_series": [
            *series(case.changes, "a"),
            *(() if case.second is None else series(case.second, "b")),
        ],
        "promql_expr_test": [firing_test(*item) for item in case.firing.items()],
    }
    suite = {"rule_files": [str(DEPLOY / "prometheus/rules.yml")], "tests": [test | more]}
    (folder / "test.json").write_text(json.dumps(suite))
    assert "SUCCESS" in succeeds(program("promtool"), "test", "rules", folder / "test.json")


@pytest.mark.parametrize("name", CASES)
def test_only_the_right_alerts_fire(name, tmp_path):
    promtool(tmp_path, CASES[name])


def test_two_episodes_at_once_are_two_notices_with_place_size_and_link(tmp_path):
    def expected(number):
        labels = dict(re.findall(r'(\w+)="(.*?)"', notice("begun", number)))
        summary = "A tremor episode has begun near Sequim: 3.0 hours since 2021-09-01 02:00 UTC."
        annotations = alerts()["TremorEpisodeBegun"]["annotations"] | {
            "summary": summary,
            "map": "http://map/#a",
        }
        return {
            "exp_labels": labels | {"job": "tremor", "severity": "notice"},
            "exp_annotations": annotations,
        }

    test = {"alertname": "TremorEpisodeBegun", "eval_time": "10m", "exp_alerts": [expected(1), expected(2)]}
    promtool(
        tmp_path, Case({notice("begun", 1): "1x240", notice("begun", 2): "1x240"}, {}), alert_rule_test=[test]
    )


def test_a_wrong_clock_is_named_with_its_offset(tmp_path):
    summary = "The clock of UW.GNW is off by -12.3 s (+ is ahead)."
    alert = {
        "exp_labels": {"job": "tremor", "instance": "a", "station": "UW.GNW", "severity": "warning"},
        "exp_annotations": alerts()["TremorStationClockWrong"]["annotations"] | {"summary": summary},
    }
    test = {"alertname": "TremorStationClockWrong", "eval_time": "20m", "exp_alerts": [alert]}
    promtool(tmp_path, Case({OFFSET: "-12.3x240"}, {}), alert_rule_test=[test])


def test_every_alert_fires_in_some_case():
    fired = {name for case in CASES.values() for names in case.firing.values() for name in names.split()}
    assert {f"Tremor{name}" for name in [*fired, "Heartbeat"]} == alerts().keys()
