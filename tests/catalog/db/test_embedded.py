import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from monitor.base.errors import InputError
from monitor.catalog.db.connection import Database
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.store.writer import CatalogueWriter
from tests.catalog.windows import source, window
from tests.support import wait_for

USER = """
import sys
from pathlib import Path
from monitor.catalog.db.embedded import EmbeddedServer
server = EmbeddedServer(Path(sys.argv[1]))
print(server.socket_dir(), flush=True)
sys.stdin.read()
server.close()
"""


def other_user(folder):
    command = [sys.executable, "-c", USER, folder]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def postmaster(folder):
    return psutil.Process(int((folder / "postgres/data/postmaster.pid").read_text().split()[0]))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An awkward data folder, made by three processes at once, that holds one epicentre."""
    path = tmp_path_factory.mktemp("embedded") / ('O\'Brien, "Ålesund" $x ' + "long " * 20) / "data"
    with (
        other_user(path) as first,
        other_user(path) as second,
        Database.open(None, path, create=True) as database,
    ):
        assert first.stdout.readline() == second.stdout.readline() != ""
        CatalogueWriter(database, "live").store([window(1, source())])
    return path


def test_the_server_runs_until_its_last_user_leaves(folder):
    with other_user(folder) as starter:
        sockets = Path(starter.stdout.readline().strip())
        server = postmaster(folder)
        with Database.open(None, folder) as database:
            starter.communicate()
            assert Catalogue(database, "live").count() == 1
            assert postmaster(folder) == server
    assert has_ended(server)
    assert not sockets.exists()


def test_the_server_stops_when_its_only_user_is_killed(folder):
    with other_user(folder) as user:
        user.stdout.readline()
        server = postmaster(folder)
        user.kill()
    wait_for(lambda: has_ended(server), "the server to stop")


def test_a_killed_server_is_started_again_though_its_process_id_is_in_use(folder):
    with Database.open(None, folder) as database:
        server = postmaster(folder)
        family = [server, *server.children()]
        pid_file = folder / "postgres/data/postmaster.pid"
        stale = pid_file.read_text().replace(str(server.pid), str(os.getpid()), 1)
        server.send_signal(signal.SIGKILL)
        wait_for(lambda: all(map(has_ended, family)), "the server's processes to end")
        pid_file.write_text(stale)
        assert Catalogue(database, "live").count() == 1
        assert postmaster(folder) != server


def test_the_server_is_closed_to_other_users_and_opens_no_folder(folder):
    modes = [parent.stat().st_mode for parent in folder.parents]
    with Database.open(None, folder) as database, database.transaction() as connection:
        assert connection.exec_driver_sql("SHOW listen_addresses").scalar() == ""
        sockets = Path(database.engine.url.query["host"]).stat()
        assert (sockets.st_uid, sockets.st_mode & 0o077) == (os.geteuid(), 0)
    assert modes == [parent.stat().st_mode for parent in folder.parents]


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [("PG_VERSION", "16\n", "PostgreSQL 16, not 18"), ("postgresql.auto.conf", "port\n", "did not start")],
)
def test_a_server_that_cannot_start_says_why(folder, file, content, message):
    path = folder / "postgres" / "data" / file
    original = path.read_text()
    path.write_text(content)
    try:
        with pytest.raises(InputError, match=message):
            Database.open(None, folder)
    finally:
        path.write_text(original)
