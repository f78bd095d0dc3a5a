import re
import subprocess

import httpx

from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.windows import source, window
from tests.support import TREMOR, refusal


def test_serve_opens_on_the_catalogue_there_is_and_stops_on_sigterm(database, database_url, tmp_path):
    CatalogueWriter(database, "other").store([window(0, source())])
    config = tmp_path / "tremor.toml"
    config.write_text(f'[database]\nurl = "{database_url}"\n')
    assert "no catalogue is named 'none'" in refusal("serve", "--config", config, "--catalog", "none")

    command = [*TREMOR, "serve", "--config", config, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                assert client.get("/readyz").status_code == 200
                assert client.get("/api/v1/summary").json()["name"] == "other"
                assert client.get("/api/v1/windows/2020-05-24/figure.png").status_code == 204
        finally:
            server.terminate()
    assert server.returncode == 0
