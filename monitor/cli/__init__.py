"""The `tremor` command. A module a command: parse, call, print. Nothing heavy is imported until one runs."""

from monitor.cli.app import main

__all__ = ["main"]
