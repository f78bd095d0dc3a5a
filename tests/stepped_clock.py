"""`tremor` with a wall clock of its own: `python -m tests.stepped_clock FILE ARGUMENTS...`.

The clock is off by the seconds that FILE holds. The monotonic clock stays, as it does when a machine's is set.
"""

import sys
import time
from datetime import datetime
from pathlib import Path

from monitor.cli import main
from monitor.pipeline.live import daemon  # noqa: F401 - so that all its modules are there to be patched


def step(path, offset_s):
    path.with_suffix(".draft").write_text(str(offset_s))
    path.with_suffix(".draft").replace(path)


class _Datetime(type):
    """Stands for `datetime` in all but `now`."""

    def __instancecheck__(cls, value):
        return isinstance(value, datetime)

    def __call__(cls, *arguments, **options):
        return datetime(*arguments, **options)  # noqa: DTZ001

    def __getattr__(cls, name):
        return (
            (lambda tz=None: datetime.fromtimestamp(time.time(), tz))
            if name == "now"
            else getattr(datetime, name)
        )


if __name__ == "__main__":
    offset, true_time = Path(sys.argv.pop(1)), time.time
    time.time = lambda: true_time() + float(offset.read_text())
    for name, module in list(sys.modules.items()):
        ours = name.startswith(("monitor.", "apscheduler.")) and vars(module).get("datetime") is datetime
        if ours and "datetime.now(" in Path(module.__file__).read_text():
            module.datetime = _Datetime("datetime", (), {})
    main()
