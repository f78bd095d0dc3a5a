"""Debian's PostgreSQL as an observatory runs it: over TLS, with a password, for an ordinary role."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from monitor.catalog.db.connection import Database
from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.windows import random_windows
from tests.deploy.shipped import program, succeeds
from tests.support import free_port, refusal, rows, tremor, wait_for

ACCOUNT = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}


@pytest.fixture(scope="module")
def programs():
    program("pg_ctlcluster")
    return max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent


@pytest.fixture(scope="module")
def url(programs):
    """The address of an empty database, with a gap for the password."""
    with tempfile.TemporaryDirectory() as name:  # the server's account cannot enter pytest's folders
        if ACCOUNT:
            shutil.chown(name, "postgres")
        data, port, there = Path(name, "data"), str(free_port()), {"cwd": name, **ACCOUNT}
        succeeds(programs / "initdb", "--no-sync", "--no-locale", "-E", "UTF8", "-U", "admin", data, **there)
        certificate = "req -x509 -nodes -subj /CN=localhost -keyout data/server.key -out data/server.crt"
        succeeds(program("openssl"), *certificate.split(), umask=0o077, **there)
        (data / "pg_hba.conf").write_text("local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n")
        command = [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", name, "-l", "-F"]
        psql = [programs / "psql", "-X", "-h", name, "-p", port, "-U", "admin", "postgres"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, **there) as server:
            try:
                wait_for(lambda: subprocess.call([*psql, "-qc", ""]) == 0, "PostgreSQL")
                succeeds(*psql, "-c", "CREATE USER tremor PASSWORD 'right one'")
                succeeds(*psql, "-c", "CREATE DATABASE tremor OWNER tremor")
                yield f"postgresql://tremor:{{}}@127.0.0.1:{port}/tremor"
            finally:
                server.terminate()


def settings(folder, url=None):
    folder.mkdir()
    database = f'[database]\nurl = "{url}"' if url else ""
    (folder / "tremor.toml").write_text(f'catalog = "live"\ndata_dir = "data"\n{database}')
    return "--config", folder / "tremor.toml"


def contents(config):
    return rows("catalog", "--all", *config), rows("catalog", "--daily", *config), rows("episodes", *config)


def test_a_catalogue_moves_from_the_embedded_server_and_carries_on(url, programs, tmp_path):
    url, windows, dump = url.format("right%20one"), random_windows(0, days=2), tmp_path / "tremor.dump"
    embedded, external = settings(tmp_path / "embedded"), settings(tmp_path / "external", url)
    with Database.open(None, tmp_path / "embedded" / "data", create=True) as here:
        CatalogueWriter(here, "live").store(windows[:100])
        tremor("db", "backup", dump, *embedded)
        assert "--programs" in refusal("db", "restore", dump, *external)
        tremor("db", "restore", dump, "--programs", programs, *external)
        with Database.open(url) as there:
            for database in (here, there):
                CatalogueWriter(database, "live").store(windows[100:])
        expected = contents(embedded)
        assert all(expected)
        assert contents(external) == expected

        tremor("db", "backup", dump, "--overwrite", "--programs", programs, *external)
        tremor("db", "restore", dump, "--replace", *embedded)
        assert contents(embedded) == expected


def test_a_wrong_password_is_named_as_the_cause_and_not_repeated(url, tmp_path):
    line = refusal("catalog", *settings(tmp_path / "wrong", url.format("hunter2")))
    assert "password authentication failed" in line
    assert "hunter2" not in line
