"""The options that all these commands take, and how they end."""

import inspect
from collections.abc import Callable
from contextlib import closing
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from cellcache_cli.remote.session import Remote

_PANEL = "Service"

Limit = Annotated[int, typer.Option(min=1, max=10**9, help="Show this many at most, newest first.")]
OnNetwork = Annotated[str | None, typer.Option(help="Only those of this stored network.")]
StoredName = Annotated[str, typer.Argument(help="The name that it is stored under.")]
Version = Annotated[int | None, typer.Option(min=1, help="By default, the newest.")]
Wait = Annotated[bool, typer.Option("--wait", help="Follow the job, and show its result.")]
IdempotencyKey = Annotated[
    str | None, typer.Option(help="Text of your own. A second run with it makes nothing new.")
]


def _open_remote(
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    url: Annotated[
        str | None,
        typer.Option(
            help="Its address. By default CELLCACHE_URL, or else http://127.0.0.1:8000.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    key: Annotated[
        str | None,
        typer.Option(
            help="An API key. By default CELLCACHE_KEY, which other users can't see.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    retry_s: Annotated[
        float,
        typer.Option(
            min=0, help="Seconds to keep trying while it is down or busy.", rich_help_panel=_PANEL
        ),
    ] = 5,
) -> Remote:
    return Remote(url, key, retry_s, as_json)


def calls_service(command: Callable[..., None]) -> Callable[..., None]:
    """In place of its first parameter, a `Remote`, the command gets the options that make one."""
    shared = inspect.signature(_open_remote).parameters
    _, *own = inspect.signature(command).parameters.values()

    def run(**given: Any) -> None:
        from cellcache_cli.remote.endings import errors_as_statuses

        options = {name: given.pop(name) for name in shared}
        with errors_as_statuses(), closing(_open_remote(**options)) as remote:
            command(remote, **given)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    return run


def listing_group(purpose: str) -> typer.Typer:
    """A group of commands that runs its `list` where none is named."""
    return typer.Typer(help=purpose, cls=_ListingGroup)


class _ListingGroup(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        is_named = args and (not args[0].startswith("-") or args[0] in ctx.help_option_names)
        return super().parse_args(ctx, args if is_named else ["list", *args])
