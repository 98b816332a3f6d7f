"""Who sent a request. A route learns it through a parameter of type `UsesCaller`."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from cellcache.service.db.rows.access import KeyScope


@dataclass(frozen=True)
class Caller:
    actor: str
    """How logs and the audit name them. It holds nothing of the key's secret."""
    scope: KeyScope
    network: str | None = None
    site: str | None = None


ANONYMOUS = Caller("anonymous", KeyScope.FULL)
"""Whoever is on this machine, while the service has no keys."""


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


UsesCaller = Annotated[Caller, Depends(_caller)]
