"""The `cellcache` command: lists the subcommands, and turns errors into one line."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from cellcache.errors import CellcacheError
from cellcache.version import __version__

# Each name is a module of `cellcache_cli.commands`, holding a function of that name or an `app`.
COMMANDS = {
    "Without a server": ("solve", "evaluate", "replay", "network", "generate", "reproduce"),
    "Running the service": ("serve", "api", "worker", "dispatcher", "migrate"),
    "Looking after it": ("keys", "backup", "restore", "compile"),
    "Calling a running service": ("networks", "demands", "submit", "jobs", "policies", "schedules"),
}

BAD_INPUT_STATUS = 2


def main() -> None:
    try:
        build_app(sys.argv[1:2])(prog_name="cellcache")
    except CellcacheError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def build_app(first_argument: list[str]) -> typer.Typer:
    """The application, with only the command that `first_argument` names if it names one."""
    app = typer.Typer(
        help="Decide which files each base station should cache tonight.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        # Rich's tracebacks can show local variables, and so keys and subscribers' ids.
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [name for name in first_argument if name in panels] or panels:
        module = import_module(f"cellcache_cli.commands.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(getattr(module, name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cellcache {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Options that come before any command."""


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT_STATUS)
