"""What is known at a point of a replay. No plan may use more than that."""

from dataclasses import replace

import numpy as np

from cellcache.demand.catalog import with_files
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import extend_ids, take_ids
from cellcache.demand.learning.estimate import PLAIN_COUNTS, estimate
from cellcache.demand.learning.history import History
from cellcache.demand.learning.learn import learn, with_details_of
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.network.build import build_network
from cellcache.network.network import Network
from cellcache.planning.load import caches_of_log
from cellcache.simulation.plan import ReplayPlan


def learned_before(plan: ReplayPlan, day: float) -> Demand:
    """The demand that a solve with `until` at `day` would learn."""
    whole = plan.history
    earlier = History(
        whole.log.before(day),
        whole.settings,
        digests=(),
        rules=whole.rules,
        needs_forecast=plan.settings.needs_forecast,
    )
    return _with_details(learn(earlier), plan)


def counted_demand(plan: ReplayPlan, rows: slice) -> Demand:
    """The demand of these rows, as plain counts by site and file."""
    log = plan.log.rows(rows).renumbered()
    counted = replace(
        estimate(log, PLAIN_COUNTS),
        request_count=float(log.count.sum(dtype=np.float64)),
        logged=LoggedFiles.of_log(log, plan.history.rules),
    )
    return _with_details(counted, plan)


def known_network(plan: ReplayPlan, learned: Demand) -> Network:
    """The network, without the sites that only later requests reveal."""
    whole = plan.whole.network
    if plan.has_sites_from_log and len(learned.site_ids or ()) < len(whole.site_ids):
        return build_network(caches_of_log(learned, whole.document))
    return whole


def _with_details(demand: Demand, plan: ReplayPlan) -> Demand:
    """Add the catalog and the users' links, which reveal no later request."""
    whole, logged, named_ids = plan.whole, demand.logged, []
    if whole.size_unit == "bytes":
        named = plan.named_files
        if not logged.has_sizes and plan.demand.file_sizes is None:
            # None of these requests shows a size, and a problem needs a file that has one.
            named = np.union1d(named, [0])
        files = plan.demand.find_files(take_ids(whole.demand.file_ids, named))
        named_ids = take_ids(plan.demand.file_ids, files)
        file_ids, index = extend_ids(logged.file_ids, named_ids)
        sizes = np.pad(logged.sizes, (0, len(file_ids) - len(logged.sizes)))
        sizes[index] = plan.demand.logged.sizes_of(named_ids)
        logged = LoggedFiles(file_ids, sizes, rules=logged.rules)
    return with_files(with_details_of(replace(plan.demand, logged=logged), demand), named_ids)
