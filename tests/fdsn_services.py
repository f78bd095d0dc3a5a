"""EarthScope's own dataselect server, on the loopback."""

import subprocess
import sys
from contextlib import contextmanager

from tests.daemons import get
from tests.support import free_port, wait_for


def _entry_point(module):
    return [sys.executable, "-c", f"from {module} import main; main()"]


@contextmanager
def portable_dataselect(waveforms, folder, limit_bytes=0):
    """Serves a folder of miniSEED, and yields the address. Its index and logs go in `folder`."""
    index, port = folder / "index.sqlite", free_port()
    files = [path for path in waveforms.rglob("*") if path.is_file()]
    subprocess.run([*_entry_point("mseedindex.__main__"), "-sqlite", index, *files], check=True)
    (folder / "server.ini").write_text(
        f"[index_db]\npath = {index}\n[logging]\npath = server.log\n"
        f"[server]\ninterface = 127.0.0.1\nport = {port}\nrequest_limit = {limit_bytes}\n"
    )
    command, url = (
        [*_entry_point("portable_fdsnws_dataselect.server"), "server.ini"],
        f"http://127.0.0.1:{port}",
    )
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen(command, cwd=folder, stderr=output) as server,
    ):
        try:
            wait_for(lambda: server.poll() or get(f"{url}/fdsnws/dataselect/1/version")[0], "the server")
            yield url
        finally:
            server.kill()
