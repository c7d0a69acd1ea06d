"""The `wasn` command: gathers the subcommands, and turns errors into plain lines and an exit status."""

import os
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from wasn.errors import UsageError, WasnError
from wasn.streams import accept_any_text

# Each is a module of this package with a function of the same name, which imports what is heavy only when it runs.
COMMANDS = [
    "demo",
    "start",
    "join",
    "node",
    "devices",
    "fusion",
    "invite",
    "status",
    "dashboard",
    "record",
    "beamform",
    "sync",
    "calibrate",
]
FAILURE, WRONG_USAGE, INTERRUPTED = 1, 2, 130


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wasn {version('wasn')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Make laptops and Raspberry Pis behave like one wired microphone array.

    Example: wasn demo
    """


def build_app(commands: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_overview)
    for name in commands:
        app.command(name)(getattr(import_module(f"wasn.cli.{name}"), name))
    return app


def _fail(message: str, status: int) -> NoReturn:
    from wasn.config import hide_tokens

    print(f"wasn: {hide_tokens(message)}", file=sys.stderr)
    sys.exit(status)


def main() -> NoReturn:
    accept_any_text()
    # Our matrices are tiny: BLAS threads would only spin and take cores from the audio.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    arguments = sys.argv[1:] or ["--help"]
    chosen = arguments[0] in COMMANDS
    try:
        status = build_app(arguments[:1] if chosen else COMMANDS)(arguments, "wasn", standalone_mode=False)
    except typer.TyperException as error:
        problem = getattr(error, "format_message", error.__str__)()
        _fail(f"{problem}\nSee 'wasn {arguments[0] + ' ' if chosen else ''}--help'.", WRONG_USAGE)
    except UsageError as error:
        _fail(str(error), WRONG_USAGE)
    except WasnError as error:
        _fail(str(error), FAILURE)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(status or 0)
