"""Value a policy's contents on a network as operators usually run it.

The default model lets a handset download from any of its nearest sites, on channels that don't
interfere. Contents that rely on this can do worse than local popularity where all sites share one
carrier and serve only their own cells. A network that says nothing either way is valued both ways.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.network.build import SHARED_CHANNEL
from cellcache.network.links import link_classes
from cellcache.network.network import SiteLayout, UtilityTables
from cellcache.network.peers import Peers
from cellcache.network.tables import TableRequest, for_each_part, join_parts, region_tables
from cellcache.optimize.baselines.popularity import local_popularity
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.model import Coverage, Model
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.schemas.base import Notice
from cellcache.schemas.network import SitesNetwork
from cellcache.schemas.objective import metric_definition
from cellcache.schemas.policy import OneCarrierCheck, PolicySummary

_MAX_SITES_IN_FULL = 500
_SAMPLE_SIZE = 200
_CELLS_PER_PART = 32
# A smaller difference would be shown as 0.0%.
_NOTABLE_CHANGE = 5e-4


def with_one_carrier_check(
    policy: Policy, problem: Problem, model: Model, raise_if_cancelled: Callable[[], None]
) -> Policy:
    """`policy` with the check in its summary, if the network calls for one."""
    layout = problem.network.layout
    if not isinstance(layout, SiteLayout) or not _needs_check(problem, layout):
        return policy
    tables, sampled_cells = _tables(problem, layout, model, raise_if_cancelled)
    coverage = Coverage.of(tables, is_visited=np.diff(model.requests.start) > 0)
    alone, limits = replace(model, tables=tables, coverage=coverage), problem.constraints
    popular = local_popularity(alone, limits).probabilities
    check = OneCarrierCheck(
        placed=evaluate_policy(alone, policy.placement.sign(), limits).figures,
        local_popularity=evaluate_policy(alone, popular, limits).figures,
        sampled_cells=sampled_cells,
    )
    warnings = [*policy.summary.warnings, *_warnings(policy.summary, check)]
    summary = policy.summary.model_copy(update={"one_carrier": check, "warnings": warnings})
    return replace(policy, summary=summary)


def _needs_check(problem: Problem, layout: SiteLayout) -> bool:
    document = problem.network.document
    assert isinstance(document, SitesNetwork)
    settings = document.cooperation, document.links, document.channel_plan, *layout.given_channels
    return problem.checks_one_carrier and all(setting is None for setting in settings)


def _tables(
    problem: Problem, layout: SiteLayout, model: Model, raise_if_cancelled: Callable[[], None]
) -> tuple[UtilityTables, int | None]:
    """The tables of every site alone on one carrier, and the size of their sample, if any."""
    network, demand, objective = problem.network, problem.demand, problem.objective
    site_count = model.site_count
    no_peers = Peers.of(site_count, {})
    hits = UtilityTables.of_hits(no_peers)
    if not metric_definition(objective.metric).uses_radio:
        return hits, None
    alone = replace(layout, given_channels=(SHARED_CHANNEL,) * site_count, peers=no_peers)
    links, _ = link_classes(network, demand.bandwidth_mhz, demand.backhaul_mbps, objective.metric)
    request = TableRequest.of(replace(network, layout=alone), objective, links)

    stand_in = np.arange(site_count)
    if site_count > _MAX_SITES_IN_FULL:
        visits = demand.visits
        traffic = np.bincount(visits.site, model.activity[visits.user] * visits.share, site_count)
        stand_in = _stand_ins(layout, traffic.astype(np.float64))
    cells, row = np.unique(stand_in, return_inverse=True)
    starts, voronoi = range(0, len(cells), _CELLS_PER_PART), layout.voronoi
    parts: dict[int, UtilityTables] = {}

    def compute(start: int) -> None:
        raise_if_cancelled()
        regions = voronoi.regions(cells[start : start + _CELLS_PER_PART], 1)
        parts[start] = region_tables(request, alone, regions)

    for_each_part(starts, compute)
    found = join_parts([parts[start] for start in starts])
    caches, backhaul = found.cache_utility[:, row], found.backhaul_utility[:, row]
    tables = replace(hits, cache_utility=caches, backhaul_utility=backhaul)
    return tables, len(cells) if len(cells) < site_count else None


def _stand_ins(layout: SiteLayout, traffic: Floats) -> Offsets:
    """(sites,) For each cell, the sampled cell whose radio and backhaul it is taken to have.

    The sample is stratified. Cells are sorted by backhaul and then by size, and cut into strata
    of equal weight, half of it by traffic. A stratum's middle cell stands in for the others.
    """
    from scipy.spatial import KDTree

    spacing_m = np.sum(KDTree(layout.positions_m).query(layout.positions_m, k=4)[0], axis=1)
    order = np.lexsort((spacing_m, layout.backhaul_mbps))
    weight = (traffic[order] + 1 / len(order)) * _SAMPLE_SIZE / 2
    stratum = (np.cumsum(weight) - weight / 2).astype(np.int64)
    middle = (np.searchsorted(stratum, stratum) + np.searchsorted(stratum, stratum, "right")) // 2
    return np.asarray(order[middle][np.argsort(order)])


def _warnings(summary: PolicySummary, check: OneCarrierCheck) -> list[Notice]:
    gain = relative_gap(summary.baselines.local_popularity.objective, summary.placed.objective)
    loss = relative_gap(check.placed.objective, check.local_popularity.objective)
    if gain <= 0 or loss < _NOTABLE_CHANGE:
        return []
    message = (
        "The gain over local popularity assumes that a handset can download from neighbouring "
        "sites, on channels that don't interfere. If every site serves only its own cell, on one "
        f"carrier, these contents are {loss:.1%} worse than local popularity. Set "
        "`network.cooperation` and `network.channel_plan` to what your network does."
    )
    return [Notice(code="loss_on_one_carrier", message=message)]
