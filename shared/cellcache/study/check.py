"""Check all points of a study before any of them runs."""

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.errors import InputError
from cellcache.network.network import Network
from cellcache.optimize.methods import check_method
from cellcache.planning.load import assemble
from cellcache.readers.sources import FileResolver, no_files
from cellcache.schemas.base import Notice
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.study import Variations
from cellcache.study.points import problem_at, study_points

_PINNED_TIER_ONLY = Notice(
    code="pinned_tier_only",
    message="With `reactive`, the table's figures cover only the pinned tier. For the whole "
    "cache, see `reactive.back_test` in each point's policy, or a replay's curve over cache sizes.",
)


def check_study(
    study: Variations,
    problem: ProblemSettings,
    network: Network,
    demand: Demand,
    files: FileResolver = no_files,
) -> tuple[Notice, ...]:
    """Refuse a study if any of its points would be refused, and return the warnings."""
    points = study_points(study, problem)
    # What fits the smallest caches fits them all, so the tables need reading only once.
    tightest = min(points, key=lambda point: point.cache_size or 0)
    checked = assemble(network, demand, problem_at(tightest, problem), files, tunes_forecast=False)
    fairest = max(points, key=lambda point: point.fairness_weight)
    for method in study.methods or [problem.solver.method]:
        check_method(method, checked.demand, network, problem_at(fairest, problem).objective)
    warnings = [*checked.warnings, *(_check_fixed_sizes(network) if study.cache_sizes else ())]
    return tuple(warnings if problem.reactive is None else [*warnings, _PINNED_TIER_ONLY])


def _check_fixed_sizes(network: Network) -> list[Notice]:
    count = int(np.isfinite(network.cache_sizes).sum())
    if count == len(network.site_ids):
        raise InputError(
            "cache_sizes",
            "would change nothing, as every site has a `cache_size` of its own. "
            "Leave those out of the network to sweep the size",
        )
    message = (
        f"{count:,} of {len(network.site_ids):,} sites have a `cache_size` of their own, "
        "and keep it at every point."
    )
    return [Notice(code="sites_keep_cache_size", message=message)] if count else []
