"""Storing a policy: its summary, a row for each site, and apart from these its users' utility."""

import math
from uuid import UUID, uuid4

import numpy as np
from sqlalchemy import insert
from sqlalchemy.orm import Session

from cellcache.demand.demand import Demand
from cellcache.demand.indexing import take_ids
from cellcache.planning.policy import Policy
from cellcache.service.db.rows.policies import PolicyRow, PolicySiteRow
from cellcache.service.policies.site_parts import SitePlacement, SiteProbabilities
from cellcache.service.policies.user_utility import save_user_utility

_SITES_PER_INSERT = 64


def save_policy(session: Session, job_id: UUID, policy: Policy, demand: Demand) -> UUID:
    """`demand` is the problem's own, whose users and files the policy counts along."""
    policy_id, summary = uuid4(), policy.summary
    filters = {"method": summary.method, "metric": summary.metric}
    session.add(PolicyRow(id=policy_id, job_id=job_id, summary=summary, **filters))
    session.flush()
    sites = range(len(policy.site_ids))
    for start in sites[::_SITES_PER_INSERT]:
        batch = sites[start : start + _SITES_PER_INSERT]
        rows = [_site_row(policy, demand, site) | {"policy_id": policy_id} for site in batch]
        session.connection().execute(insert(PolicySiteRow), rows)
    save_user_utility(session, job_id, demand.user_ids, policy.user_utility)
    return policy_id


def _site_row(policy: Policy, demand: Demand, site: int) -> dict[str, object]:
    utility = float(policy.cell_utility[site])
    return {
        "site_number": site,
        "site_id": policy.site_ids[site],
        "cell_utility": None if math.isnan(utility) else utility,
        "probabilities": _probabilities(policy, site).pack(),
        "placement": _placement(policy, demand, site).pack(),
    }


def _probabilities(policy: Policy, site: int) -> SiteProbabilities:
    table = policy.probabilities
    span = slice(table.indptr[site], table.indptr[site + 1])
    return SiteProbabilities(
        files=take_ids(policy.file_ids, table.indices[span]),
        probabilities=table.data[span].tolist(),
    )


def _placement(policy: Policy, demand: Demand, site: int) -> SitePlacement:
    table, sizes, urls = policy.placement, demand.file_sizes, demand.file_urls
    span = slice(table.indptr[site], table.indptr[site + 1])
    files = table.indices[span][np.argsort(table.data[span])]
    return SitePlacement(
        files=take_ids(policy.file_ids, files),
        sizes=None if sizes is None else sizes[files].tolist(),
        urls=None if urls is None else [urls[file] for file in files.tolist()],
    )
