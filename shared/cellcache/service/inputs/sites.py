"""The ids of a stored network's masts, by which sites are known from one version to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.db.rows.rollout import RolloutRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.versions import find_version

MastIds: TypeAlias = tuple[str, ...]
"""A mast's own id, then its aliases."""

_MOST_REMEMBERED = 64


@dataclass(frozen=True)
class Masts:
    ids: Sequence[MastIds]
    numbers: dict[str, int]

    def number_of(self, ids: MastIds) -> int | None:
        """The mast that has the first of `ids` known here."""
        return next((self.numbers[each] for each in ids if each in self.numbers), None)

    def ids_of(self, site: str) -> MastIds | None:
        return self.ids[self.numbers[site]] if site in self.numbers else None


# A version never changes, and thousands of sites ask about the same one.
_remembered: dict[UUID, Masts] = {}


def read_masts(session: Session, version_id: UUID) -> Masts:
    if (masts := _remembered.get(version_id)) is None:
        query = select(NetworkVersionRow.description).where(NetworkVersionRow.id == version_id)
        described = session.scalars(query).one()["masts"]
        ids = [(mast["id"], *mast["aliases"]) for mast in described]
        masts = Masts(ids, {each: number for number, mast in enumerate(ids) for each in mast})
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[version_id] = masts
    return masts


def find_mast(session: Session, network: str, site: str) -> MastIds:
    """As the active policy knows it, or else as the network's newest version does."""
    rollout = session.get(RolloutRow, network)
    if rollout and (ids := read_masts(session, rollout.network_version_id).ids_of(site)):
        return ids
    newest = find_version(session, NetworkVersionRow, network)
    if (ids := read_masts(session, newest.id).ids_of(site)) is None:
        raise NotFoundError(f"The network {network!r} has no site {site!r}.")
    return ids


def is_same_mast(session: Session, network: str, site: str, other: str) -> bool:
    try:
        return other in find_mast(session, network, site)
    except NotFoundError:
        return False
