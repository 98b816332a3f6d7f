"""Calls that fetch policies, activate them, and carry them to the sites."""

from collections.abc import Iterable, Iterator
from typing import Literal
from uuid import UUID

from cellcache.client.connection import Connection, step
from cellcache.schemas.rollout import (
    ActivePolicy,
    Manifest,
    RolloutStatus,
    SiteChanges,
    SiteStatus,
)
from cellcache.schemas.stored import Page, PlacementTable, ProbabilityTable, StoredPolicy


class PolicyCalls(Connection):
    def get_policy(self, policy_id: UUID | str) -> StoredPolicy:
        """Its figures, bound and baselines."""
        return self._get(StoredPolicy, f"/v1/policies/{step(policy_id)}")

    def list_policies(self, *, network: str | None = None) -> Iterator[StoredPolicy]:
        """Newest first."""
        return self._list(Page[StoredPolicy], "/v1/policies", network=network)

    def get_placement(self, policy_id: UUID | str, *, site: str | None = None) -> PlacementTable:
        return self._get(PlacementTable, f"/v1/policies/{step(policy_id)}/placement", site=site)

    def get_probabilities(
        self, policy_id: UUID | str, *, site: str | None = None
    ) -> ProbabilityTable:
        path = f"/v1/policies/{step(policy_id)}/probabilities"
        return self._get(ProbabilityTable, path, site=site)

    def get_csv(
        self,
        policy_id: UUID | str,
        table: Literal["placement", "probabilities", "sites", "users"],
    ) -> bytes:
        """One of a policy's tables, as a CSV file's content."""
        path = f"/v1/policies/{step(policy_id)}/{step(table)}"
        return self._send("GET", path, query={"format": "csv"}).content

    def activate_policy(
        self, network: str, policy_id: UUID | str, *, if_active: UUID | str | None = None
    ) -> ActivePolicy:
        """Switch all sites to a policy. With `if_active`, only from that one, or from `none`."""
        body = {"policy_id": str(policy_id), "if_active": if_active and str(if_active)}
        return self._call(ActivePolicy, "PUT", f"/v1/networks/{step(network)}/active", json=body)

    def roll_back_policy(
        self, network: str, *, if_active: UUID | str | None = None
    ) -> ActivePolicy:
        """Go back one policy. With `if_active`, only from that one."""
        body = {"if_active": if_active and str(if_active)}
        return self._call(ActivePolicy, "POST", f"/v1/networks/{step(network)}/rollback", json=body)

    def get_active_policy(self, network: str) -> ActivePolicy:
        return self._get(ActivePolicy, f"/v1/networks/{step(network)}/active")

    def get_rollout(self, network: str) -> RolloutStatus:
        """Which sites have reported that they hold their manifests."""
        return self._get(RolloutStatus, f"/v1/networks/{step(network)}/rollout")

    def get_manifest(self, network: str, site: str) -> Manifest:
        """What the site should hold, the most useful file first."""
        return self._get(Manifest, f"{_site_path(network, site)}/manifest")

    def get_site_changes(
        self, network: str, site: str, *, since: UUID | str | None = None
    ) -> SiteChanges:
        """What to evict and fetch, `since` a policy, `reported` or `empty`."""
        return self._get(SiteChanges, f"{_site_path(network, site)}/changes", since=since)

    def report_contents(self, network: str, site: str, files: Iterable[str]) -> SiteStatus:
        """Say what the site really holds. The next scheduled run starts from that."""
        if isinstance(files, str):
            raise TypeError("`files` should be a list of ids, not one text")
        path = f"{_site_path(network, site)}/contents"
        return self._call(SiteStatus, "PUT", path, json={"files": list(files)})


def _site_path(network: str, site: str) -> str:
    return f"/v1/networks/{step(network)}/sites/{step(site, slashes=True)}"
