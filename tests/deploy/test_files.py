"""The deployment's files agree with each other and with the code. Nothing here needs Docker or a network."""

import getpass
import json
import os
import re
import shutil
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import pytest

from monitor.config import load_settings
from monitor.pipeline.live.service import JOBS
from monitor.waveforms.metadata.readers import read_inventory
from tests.deploy.shipped import DEPLOY, alerts, dashboard, load, program, succeeds
from tests.support import ROOT

COMPOSE = load("../docker-compose.yml")
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
RUNBOOK = (ROOT / "docs/alerts.md").read_text()
UNIT = (DEPLOY / "tremor-monitor.service").read_text()
VARIABLE = r"\$\{(\w+):([?-])([^}]*)\}"


def assignments(text):
    return dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))


EXAMPLE = assignments((ROOT / ".env.example").read_text())


def mounts(service):
    """The source of each path in the container."""
    filled = (re.sub(VARIABLE, lambda m: EXAMPLE[m[1]], entry) for entry in SERVICES[service]["volumes"])
    return {entry.split(":")[1]: entry.split(":")[0] for entry in filled}


def on_host(service, path):
    """The file of the repository that a container sees at a path."""
    ((target, source),) = [mount for mount in mounts(service).items() if path.startswith(mount[0])]
    return ROOT / (source + path.removeprefix(target))


def address(service):
    (port,) = SERVICES[service]["ports"]
    return f"{service}:{port.rpartition(':')[2]}"


def flags(service):
    return dict(flag.split("=", 1) for flag in SERVICES[service]["command"])


def test_every_variable_is_in_the_example_and_no_password_has_a_value():
    used = re.findall(VARIABLE, json.dumps(COMPOSE))
    assert len(used) == json.dumps(COMPOSE).count("$")
    assert {name for name, _, _ in used} == EXAMPLE.keys()
    for name, kind, default in used:
        assert kind == "?" or default == EXAMPLE[name]
        assert "PASSWORD" not in name or (kind, EXAMPLE[name]) == ("?", "")
    for service in SERVICES.values():
        assert all(v.startswith("${") for k, v in service.get("environment", {}).items() if "PASSWORD" in k)


def test_new_env_makes_private_passwords_once(tmp_path):
    (tmp_path / "deploy").mkdir()
    script = shutil.copy(DEPLOY / "new-env.sh", tmp_path / "deploy")
    shutil.copy(ROOT / ".env.example", tmp_path)
    succeeds(script)
    written = assignments((tmp_path / ".env").read_text())
    assert written.keys() == EXAMPLE.keys()
    assert len({value for key, value in written.items() if "PASSWORD" in key and len(value) == 40}) == 4
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    with pytest.raises(AssertionError, match="edit it instead"):
        succeeds(script)
    assert assignments((tmp_path / ".env").read_text()) == written


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    image = service.get("image") or re.search(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)[1]
    assert re.search(r":v?\d+\.\d+", image)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert service.get("depends_on", {}).keys() <= SERVICES.keys()
    for source in mounts(name).values():
        assert (ROOT / source).exists() if source.startswith("./") else source in COMPOSE["volumes"]
    if "ports" in service:
        check = service["healthcheck"]["test"] if "image" in service else DOCKERFILE.split("HEALTHCHECK")[1:]
        assert address(name).partition(":")[2] in " ".join(check)


def test_the_services_find_each_other_and_their_files():
    prometheus = load(on_host("prometheus", flags("prometheus")["--config.file"]))
    assert prometheus["scrape_configs"][0]["static_configs"] == [{"targets": [address("daemon")]}]
    assert prometheus["alerting"]["alertmanagers"][0]["static_configs"] == [
        {"targets": [address("alertmanager")]}
    ]
    assert on_host("alertmanager", flags("alertmanager")["--config.file"]).is_file()
    assert flags("prometheus")["--storage.tsdb.path"] in mounts("prometheus")
    assert flags("alertmanager")["--storage.path"] in mounts("alertmanager")

    metrics, catalogue = load("grafana/datasources.yml")["datasources"]
    environment = SERVICES["grafana"]["environment"]
    assert (metrics["url"], catalogue["url"]) == (f"http://{address('prometheus')}", address("postgres"))
    assert (
        environment[catalogue["secureJsonData"]["password"][1:]]
        in SERVICES["postgres"]["environment"].values()
    )
    assert on_host("grafana", environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]).is_file()
    assert on_host("grafana", load("grafana/dashboards.yml")["providers"][0]["options"]["path"]).is_dir()
    read = re.findall(r"\\getenv \w+ (\w+)", (DEPLOY / "postgres-init.sql").read_text())
    assert {*read, "POSTGRES_PASSWORD"} == SERVICES["postgres"]["environment"].keys()


def test_the_demo_settings_fit_the_containers():
    environment = dict(re.findall(r"(TREMOR_\w+)=(\S+)", DOCKERFILE)) | SERVICES["daemon"]["environment"]
    settings = load_settings(on_host("daemon", environment["TREMOR_CONFIG"]), environment=environment)
    folder, *options = SERVICES["replay"]["command"]
    assert (settings.web.host, f"daemon:{settings.web.port}") == ("0.0.0.0", address("daemon"))
    assert urlsplit(settings.database.url.get_secret_value()).netloc == f"tremor@{address('postgres')}"
    assert [s.server for s in settings.seedlink] == [f"replay:{options[options.index('--port') + 1]}"]
    assert str(settings.network.inventory) == f"{folder}/record/stations.xml"
    assert mounts("daemon")[folder] == mounts("replay")[folder]
    owned = re.search(r"install -d -o tremor -g tremor (.*)", DOCKERFILE)[1].split()
    assert (
        {str(settings.data_dir), environment["TREMOR_CACHE_DIR"], folder} == {*owned} <= {*mounts("daemon")}
    )


def test_the_image_is_given_what_it_copies_and_does_not_run_as_root():
    lines = re.findall(r"^COPY (?!--from)(?:--\S+ )?(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = set(" ".join(lines).split())
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]


def test_prometheus_and_alertmanager_accept_their_files_and_the_runbooks_example(tmp_path):
    assert "SUCCESS" in succeeds(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    shipped, example = (
        (DEPLOY / "alertmanager.yml").read_text(),
        re.search(r"```yaml\n(.*?)```", RUNBOOK, re.S)[1],
    )
    (tmp_path / "own.yml").write_text(example + shipped[shipped.index("route:") :])
    succeeds(program("amtool"), "check-config", DEPLOY / "alertmanager.yml", tmp_path / "own.yml")


def test_every_alert_and_job_has_its_runbook_entry():
    assert re.findall(r"^### (\w+)", RUNBOOK, re.MULTILINE) == list(alerts())
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook"] == f"docs/alerts.md#{name.lower()}"
        assert f"### {name}\n\n*{rule['labels']['severity'].title()}: " in RUNBOOK
    assert all(f"`{job}`" in RUNBOOK.partition("### TremorJobFailing")[2] for job in JOBS)


@pytest.mark.parametrize(("name", "source"), [("operations", 0), ("tremor", 1)])
def test_a_dashboard_uses_a_provisioned_source(name, source):
    provisioned, board = load("grafana/datasources.yml")["datasources"][source], dashboard(name)
    for user in board["panels"] + board["templating"]["list"]:
        assert user["datasource"] == {key: provisioned[key] for key in ("type", "uid")}


def test_systemd_accepts_the_unit_and_rates_it_well(tmp_path):
    unit = tmp_path / "tremor-monitor.service"
    unit.write_text(UNIT.replace("/opt/tremor/bin/tremor", sys.executable))
    assert unit.name not in succeeds(program("systemd-analyze"), "verify", unit)
    succeeds(program("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)


@pytest.fixture
def as_tremor(tmp_path):
    """Runs the script for this user, with `env` in the place of `tremor` and an environment file of this text."""
    script = (DEPLOY / "as-tremor").read_text().replace("/opt/tremor/bin/tremor", "env")
    script = script.replace("file=/etc/tremor/", f"file={tmp_path}/").replace(
        "= tremor ]", f"= {getpass.getuser()} ]"
    )

    def run(text):
        (tmp_path / "environment").write_text(text)
        environment = {"PATH": os.environ["PATH"], "TREMOR_DATABASE_URL": "mine", "PGHOST": "mine"}
        return subprocess.run(["sh", "-c", script], env=environment, capture_output=True, text=True)

    return run


def test_commands_by_hand_get_the_services_variables_and_none_of_the_callers(as_tremor):
    assert re.search(r"^EnvironmentFile=-(.*)", UNIT, re.M)[1] in (DEPLOY / "as-tremor").read_text()
    url = "postgresql://tremor:$x`y`@db/tremor?sslmode=require&connect_timeout=9"
    text = f'# A=1\n; B=2\n\nTREMOR_DATABASE__URL={url}\r\n  TREMOR_WEB__TITLE = "Our tremor" \n'
    got = assignments(as_tremor(text + "PGPASSWORD='a\\b \"c\"'\nTREMOR_DATA_DIR=/big disk").stdout)
    assert {key: value for key, value in got.items() if re.match("TREMOR_|PG|MPL|[AB]$", key)} == {
        **assignments("\n".join(re.findall(r"^Environment=(.*)", UNIT, re.M))),
        "TREMOR_CONFIG": re.search(r"--config (\S+)", UNIT)[1],
        "TREMOR_DATABASE__URL": url,
        "TREMOR_WEB__TITLE": "Our tremor",
        "PGPASSWORD": 'a\\b "c"',
        "TREMOR_DATA_DIR": "/big disk",
    }


@pytest.mark.parametrize(
    "line", ["export A=s3cret", "A=s3cret\\\nmore", "A='s3cret\nmore'", 'A="s3cret\\"x"']
)
def test_a_line_that_systemd_might_read_otherwise_is_refused(as_tremor, line):
    done = as_tremor(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert "s3cret" not in done.stderr


def test_the_cascadia_example_names_real_stations_and_keeps_to_earthscopes_rule(enveloc_examples):
    settings = load_settings(DEPLOY / "cascadia.toml", environment={})
    asked = {
        key: text.split(",") for key, (text,) in parse_qs(urlsplit(settings.network.inventory).query).items()
    }
    real = read_inventory(enveloc_examples / "cascadia_long_stations.xml").channels
    networks, stations, _, channels = map(set, zip(*(epoch.id.split(".") for epoch in real), strict=True))
    assert [set(asked[key]) for key in ("net", "sta", "cha")] == [networks, stations, channels]
    assert settings.seedlink[0].keepalive_s >= 240
