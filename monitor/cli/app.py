"""The table of commands, and how a mistake ends."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from monitor import __version__
from monitor.base.errors import InputError
from monitor.cli.logs import start_logging, without_secrets

# Each module holds `command`: a function, or a Typer group of them.
_COMMANDS = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "run": "run",
    "backfill": "backfill",
    "catalog": "catalog",
    "episodes": "episodes",
    "review": "review",
    "report": "report",
    "serve": "serve",
    "replay": "replay",
    "simulate": "simulate",
    "locate": "locate",
    "calibrate": "calibrate",
    "import": "import_",
    "compare": "compare",
    "plot": "plot",
    "array": "array",
    "egf": "egf",
    "db": "db",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tremor-monitor {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Catalogue tectonic tremor from SeedLink streams and waveform archives. Start with `tremor demo`."""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    # Building a command costs time, so only the one that is named is built.
    for name in arguments[:1] if arguments[0] in _COMMANDS else _COMMANDS:
        command = import_module(f"monitor.cli.{_COMMANDS[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def run(arguments: list[str]) -> int:
    """Run one command and give its exit code."""
    try:
        code = _build(arguments)(arguments, prog_name="tremor", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except typer.TyperException as error:
        return _refuse(f"{error.format_message()} See --help.")
    return code if isinstance(code, int) else 0


def _refuse(message: str) -> int:
    print("tremor:", without_secrets(" ".join(message.split())), file=sys.stderr)
    return 2


def main(arguments: list[str] | None = None) -> None:
    """Run the command line and exit: 0 on success, 2 with one line for a mistake of the user's.

    Parameters
    ----------
    arguments : list of str, optional
        What follows `tremor`. By default the process's own.
    """
    # The matrices here are small: BLAS threads would only fight with the workers for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every installed package
    # The libraries make a million objects as they load. Searching those for cycles, again and again and then
    # at exit, would take a quarter of a short command's time.
    gc.set_threshold(200_000)
    start_logging()
    code = run((sys.argv[1:] if arguments is None else arguments) or ["--help"])
    gc.freeze()
    sys.exit(code)
