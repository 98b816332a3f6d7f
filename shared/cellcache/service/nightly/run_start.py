"""Where a schedule's job starts: its settings, with the rollout's state as their constraints."""

from dataclasses import dataclass
from typing import Self
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.planning.earlier_policy import Columns, EarlierPolicy
from cellcache.schemas.problem import ProblemSettings
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.db.rows.rollout import RolloutRow
from cellcache.service.inputs.sites import Masts, read_masts
from cellcache.service.inputs.versions import get_version
from cellcache.service.nightly.contents import Holdings
from cellcache.service.policies.earlier import held_table, read_earlier_policy
from cellcache.settings import Settings


@dataclass(frozen=True, eq=False)
class RunStart:
    network: str
    masts: Masts
    holdings: Holdings
    activation_id: UUID | None
    active: EarlierPolicy | None
    tables: dict[str, Columns]
    """`current`, and `previous` where a policy is active."""

    @classmethod
    def read(cls, session: Session, settings: Settings, network_version_id: UUID | None) -> Self:
        version = get_version(session, NetworkVersionRow, network_version_id)
        assert version.name is not None
        masts = read_masts(session, version.id)
        # While this row is held on to, `Holdings` gets the same one, whoever activates meanwhile.
        rollout = session.get(RolloutRow, version.name)
        holdings = Holdings.read(session, settings, version.name)
        tables = {"current": held_table(holdings, masts)}
        if rollout is None:
            return cls(version.name, masts, holdings, None, None, tables)
        active = read_earlier_policy(session, rollout.policy_id, masts)
        tables["previous"] = active.probabilities
        return cls(version.name, masts, holdings, rollout.activation_id, active, tables)

    @property
    def reported_site_count(self) -> int:
        return sum(self.holdings.standing_report(ids) is not None for ids in self.masts.ids)

    def applied_to(self, document: ProblemSettings) -> ProblemSettings:
        constraints = document.constraints.model_copy(update=self.tables)
        return document.model_copy(update={"constraints": constraints})
