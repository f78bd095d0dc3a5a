"""The real Prometheus and Alertmanager on loopback, with the shipped files and a webhook for each receiver."""

import json
import re
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import yaml

from tests.daemons import get
from tests.deploy.shipped import DEPLOY, load, program
from tests.support import free_port, wait_for

_FASTER = 30
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def shortened(text):
    """Every duration a thirtieth as long, but at least a second."""

    def shorter(match):
        return f"{max(int(match[1]) * _SECONDS[match[2]] // _FASTER, 1)}s"

    return re.sub(r"(?:(?<=\[)|(?<=: ))(\d+)([smhd])\b", shorter, text)


@contextmanager
def webhook():
    """Its address, and the list of (receiver, status, alert) that it has been sent."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.extend((body["receiver"], alert["status"], alert) for alert in body["alerts"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", received
        finally:
            server.shutdown()


@contextmanager
def _serving(name, folder, config, *flags):
    address, log = f"127.0.0.1:{free_port()}", folder / f"{name}.log"
    (folder / f"{name}.yml").write_text(yaml.safe_dump(config))
    command = [program(name), f"--config.file={folder / name}.yml", f"--web.listen-address={address}", *flags]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            wait_for(lambda: process.poll() is not None or get(f"http://{address}/-/ready")[0] == 200, name)
            assert process.poll() is None, log.read_text()
            yield address
        finally:
            process.kill()


def alertmanager(folder, webhook_url):
    config = yaml.safe_load(shortened((DEPLOY / "alertmanager.yml").read_text()))
    for receiver in config["receivers"]:
        receiver["webhook_configs"] = [{"url": webhook_url}]
    flags = f"--storage.path={folder / 'alerts'}", "--cluster.listen-address="
    return _serving("prometheus-alertmanager", folder, config, *flags)


def prometheus(folder, daemon_address, alertmanager_address):
    (folder / "rules.yml").write_text(shortened((DEPLOY / "prometheus/rules.yml").read_text()))
    config = load("prometheus/prometheus.yml")
    config["global"] = yaml.safe_load(shortened(yaml.safe_dump(config["global"])))
    (job,), (manager,) = config["scrape_configs"], config["alerting"]["alertmanagers"]
    job["static_configs"] = [{"targets": [daemon_address]}]
    manager["static_configs"] = [{"targets": [alertmanager_address]}]
    flags = f"--storage.tsdb.path={folder / 'series'}", "--rules.alert.resend-delay=3s"
    return _serving("prometheus", folder, config, *flags)


def query(address, expression):
    """The series that Prometheus has for an expression now."""
    status, body = get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
    assert status == 200, body
    return json.loads(body)["data"]["result"]
