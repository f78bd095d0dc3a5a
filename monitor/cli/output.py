"""Results on standard output."""

import io
import sys
from collections.abc import Sequence

from monitor.base.output import Rows, format_rows


def print_rows(
    rows: Rows,
    columns: Sequence[str],
    format: str,
    *,
    catalogue: str = "tremor",
    event_type: str = "other event",
) -> None:
    """Print the rows as they come. Formats meant for files are UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if format == "table" else "utf-8", errors="replace")
    sys.stdout.writelines(format_rows(rows, columns, format, catalogue=catalogue, event_type=event_type))
