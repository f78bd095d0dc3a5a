"""Logs on standard error, plain or as JSON, with passwords taken out."""

import json
import logging
import re

from monitor.base.times import iso

_SECRETS = (
    (re.compile(r"(://[^/:@\s]*:)\S*@"), r"\1***@"),
    (re.compile(r"(?i)\b(password=)[^\s&]+"), r"\1***"),
)


def without_secrets(text: str) -> str:
    """The text with the passwords of addresses and connection strings masked."""
    for pattern, replacement in _SECRETS:
        text = pattern.sub(replacement, text)
    return text


class _Formatter(logging.Formatter):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._layout = style

    def format(self, record: logging.LogRecord) -> str:
        message = without_secrets(super().format(record))
        time, level = iso(round(record.created, 3)), record.levelname.lower()
        if self._layout == "json":
            return json.dumps({"time": time, "level": level, "logger": record.name, "message": message})
        return f"{time} {level} {message}" if self._layout == "plain" else f"{level}: {message}"


def start_logging(style: str = "brief", level: str = "warning") -> None:
    """`brief` suits a command that ends; `plain` and `json` add the time, for one that stays up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style))
    # Libraries stay at warnings whatever the level: their debug logs can hold credentials.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("monitor").setLevel(level.upper())
