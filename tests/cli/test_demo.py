import csv
import io
import os
import pty
import re
import signal
import subprocess
import sys
import zipfile

from tests.daemons import get
from tests.support import ROOT, TREMOR, tremor


def test_in_a_terminal_the_real_record_is_printed_and_the_map_stays_up(enveloc_examples):
    ours, theirs = pty.openpty()
    command = [*TREMOR, "demo", "--record", "cascadia"]
    with subprocess.Popen(command, stdout=theirs, stderr=subprocess.PIPE, text=True) as demo:
        try:
            address = next(found[1] for line in demo.stderr if (found := re.search(r"map is at (\S+)", line)))
            assert get(f"{address}/api/v3.0/events?starttime=2020-05-24&endtime=2020-05-25")[0] == 200
            assert os.read(ours, 2**16).decode().count("2020-05-24T") >= 22
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()
            os.close(ours)
            os.close(theirs)


def test_the_wheel_holds_all_that_the_simulated_demo_needs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "NUMBA_CACHE_DIR": str(ROOT / "monitor/__pycache__"),  # the same sources, compiled already
        "TREMOR_DATABASE__URL": "must be ignored",
    }
    where = subprocess.check_output(
        [sys.executable, "-c", "import monitor; print(monitor.__file__)"], cwd="/", env=environment
    )
    assert where.decode().startswith(str(tmp_path))
    done = tremor("demo", "--format", "csv", cwd="/", env=environment)
    assert "hours of tremor in 3.00 hours of data" in done.stderr
    assert sum(row["status"] == "tremor" for row in csv.DictReader(io.StringIO(done.stdout))) > 40
