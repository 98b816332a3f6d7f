"""Prepare tonight's plan beside reactive caches: fit the forecast, and back-test its use."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.demand.indexing import row_indices, sum_to_csr
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.learning.sampling import Sample, in_hash_order
from cellcache.demand.traffic import Traffic
from cellcache.network.network import UtilityTables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.reactive.back_test import BackTest, Choice, HeldOutNight
from cellcache.reactive.change_point import first_row_since_change
from cellcache.reactive.features import RequestCounts
from cellcache.reactive.forecast import Regression
from cellcache.reactive.inputs import ReactiveInputs
from cellcache.reactive.routing import Routing
from cellcache.reactive.selection import Night, Selector
from cellcache.schemas.reactive import ReactiveBackTest, ReactiveSettings

# The forecast and the back-test use the last nights: more of them where requests are few.
_NIGHTS = (10, 24)
_WANTED_REQUESTS = 20_000
_MAX_HELD_OUT_SHARE = 0.7
_MIN_PERIODS = 3
_MAX_CHANGE_CHANCE = 0.15
_MAX_REQUESTS = 300_000
_MIN_NIGHTS, _MIN_REQUESTS = 2, 200


@dataclass(frozen=True, eq=False)
class ReactivePlan:
    """All that is needed to choose the files of both tiers."""

    inputs: ReactiveInputs
    """With the part of the log, and the period, that the forecast is based on."""
    selector: Selector
    night: Night
    choice: Choice
    back_test: ReactiveBackTest | None
    change_day: float | None
    """When popularity last changed suddenly, if it did. Earlier requests are left out."""


def prepare_plan(
    inputs: ReactiveInputs, constraints: Constraints, tables: UtilityTables, monitor: Monitor
) -> ReactivePlan:
    """Once `monitor` expires, the back-test tries no further choices."""
    first_row = first_row_since_change(inputs)
    inputs = replace(inputs, log=inputs.log.rows(slice(first_row, None)))
    # The rule of three: a 95% upper bound, for a log that shows no change in this many periods.
    change_chance = min(3 / max(inputs.period_count, 1), _MAX_CHANGE_CHANCE)
    inputs = _with_testable_period(inputs)
    reach, sizes = _reach(tables), constraints.file_sizes
    nights = range(_night_count(inputs), 0, -1)
    sample = _sample(inputs, reach, len(sizes), len(nights))
    counts = RequestCounts(inputs, sizes, reach.sign() @ constraints.capacity)
    features, requests = {}, {len(nights) + 1: counts.requests_after(len(nights) + 1)}
    for night in nights:
        monitor.report_stage("forecasting", 1 - night / len(nights))
        features[night] = counts.features_on(night, sample.sites, sample.files)
        requests[night] = counts.requests_after(night)
    regression = Regression.fit(features, requests, inputs.seed)

    monitor.report_stage("back-testing")
    scaled = _scaled_to(sample, constraints)
    rows = _replayable_rows(inputs, sample)
    held_out = [
        HeldOutNight(
            regression.predict(features.pop(night)),
            _working_set(requests[night + 1], sizes * sample.files, scaled.capacity),
            slice(*np.searchsorted(rows, [inputs.rows_before(of) for of in (night, night - 1)])),
        )
        for night in nights
        if rows.size and rows[0] < inputs.rows_before(night)
    ]
    given, report = inputs.settings.pinned_share, None
    choice = Choice(0.0 if given == "auto" else given, 1.0)
    if len(held_out) >= _MIN_NIGHTS and len(rows) > held_out[0].rows.start:
        routing = routing_of(inputs, rows, tables, scaled.capacity)
        test = BackTest(
            inputs, Selector.of(inputs, scaled, reach), routing, held_out, change_chance
        )
        choice, report = test.run(monitor)

    monitor.report_stage("forecasting")
    tonight = Night(
        regression.predict(
            counts.features_on(0, np.ones_like(sample.sites), np.ones_like(sample.files))
        ),
        _working_set(requests[1], sizes, constraints.capacity),
        pinned=Rows.of(inputs.pinned_tier(constraints.current)),
        reactive=_by_recency(inputs.recency),
    )
    selector, change_day = Selector.of(inputs, constraints, reach), float(inputs.log.day[0])
    return ReactivePlan(
        inputs, selector, tonight, choice, report, change_day if first_row else None
    )


@cache
def load_planner() -> None:
    """Plan for a tiny log, which compiles or loads the kernels before the clock starts."""
    zeros, ones = np.zeros(_MIN_REQUESTS, np.int32), np.ones(_MIN_REQUESTS, np.float32)
    log = RequestLog(
        np.linspace(0, 4, len(ones)), zeros, zeros, zeros, ones, "site", ["u"], ["f"], ["s"]
    )
    inputs = ReactiveInputs(
        ReactiveSettings(), log, zeros[:1], 1.0, csr_array((1, 1)), Traffic.of_files(1), 0.1, 0
    )
    tables = UtilityTables(
        1, zeros[:1], np.ones(1), zeros[:1, np.newaxis], np.ones((1, 1, 1)), np.zeros((1, 1))
    )
    prepare_plan(inputs, Constraints.of_capacity(np.ones(1), np.ones(1)), tables, Monitor())


def _with_testable_period(inputs: ReactiveInputs) -> ReactiveInputs:
    """Shorten the period until the log has enough of them. The forecast is then on the low side."""
    share = inputs.period_count / _MIN_PERIODS
    if not 0 < share < 1 or len(inputs.log) < _MIN_REQUESTS:
        return inputs
    return replace(inputs, horizon_days=inputs.horizon_days * share)


def _reach(tables: UtilityTables) -> Sparse:
    """(cells, sites) The share of a cell in which a site is a better source than the backhaul."""
    is_better = tables.cache_utility[0] > tables.backhaul_utility[0, :, np.newaxis]
    region, slot = np.nonzero(is_better & (tables.sources >= 0))
    cell, site = tables.region_cell[region], tables.sources[region, slot]
    return sum_to_csr(cell, site, tables.region_share[region], (tables.site_count,) * 2)


def _night_count(inputs: ReactiveInputs) -> int:
    day = inputs.log.day
    if len(day) < _MIN_REQUESTS:
        return 0
    wanted = (day[-1] - day[-min(_WANTED_REQUESTS, len(day))]) / inputs.horizon_days
    return int(min(np.clip(wanted, *_NIGHTS), inputs.period_count * _MAX_HELD_OUT_SHARE))


def _sample(inputs: ReactiveInputs, reach: Sparse, file_count: int, night_count: int) -> Sample:
    """The sites, and the problem's files, on which the forecast is fitted and back-tested."""
    log, recent = inputs.log, slice(inputs.rows_before(night_count), None)
    order = in_hash_order(log.site_ids)
    if np.diff(reach.indptr).max() > 1 and (log.count[recent] == 1).all():
        # This order keeps neighbours together, so that the sampled caches overlap as the real do.
        order = reverse_cuthill_mckee(reach)
    site_rows = np.bincount(log.place[recent], log.count[recent], len(log.site_ids))
    sample = Sample.of(site_rows, order, log.file_ids, _MAX_REQUESTS)
    files = np.ones(file_count + 1, np.bool_)
    files[inputs.file_index] = sample.files
    return sample._replace(files=files[:-1])


def _scaled_to(sample: Sample, constraints: Constraints) -> Constraints:
    """The sample's caches, and no room at the other sites."""

    def sampled(files: Sparse) -> Sparse:
        kept = files.multiply(sample.sites[:, np.newaxis]).multiply(sample.files).tocsr()
        kept.eliminate_zeros()
        return kept

    return replace(
        constraints,
        capacity=constraints.capacity * sample.sites * sample.file_share,
        fill_budget=constraints.fill_budget * sample.file_share,
        pinned=sampled(constraints.pinned),
        current=sampled(constraints.current),
    )


def _replayable_rows(inputs: ReactiveInputs, sample: Sample) -> Offsets:
    """The sample's rows of the log, after the last one that stands for several requests."""
    log = inputs.log
    # A file without a size always misses, so its requests only need to be in proportion.
    files = np.append(sample.files, sample.file_share == 1)[inputs.file_index]
    rows = np.flatnonzero(sample.sites[log.place] & files[log.file])
    return rows[np.flatnonzero(log.count[rows] != 1).max(initial=-1) + 1 :]


def routing_of(
    inputs: ReactiveInputs, rows: Offsets, tables: UtilityTables, capacity: Floats
) -> Routing:
    log = inputs.log
    return Routing.draw(
        file=inputs.file_index[log.file[rows]],
        site=log.place[rows],
        user=log.user[rows],
        tables=tables,
        link_shares=None,
        capacity=capacity,
        seed=inputs.seed,
    )


def _working_set(requests: Sparse, sizes: Floats, capacity: Floats) -> Floats:
    """(sites,) The size of the distinct files among `requests` that the caches could hold."""
    site, file = requests.tocoo().coords
    fitting = sizes[file] * (sizes[file] <= capacity[site])
    return np.bincount(site, fitting, len(capacity)).astype(np.float64)


def _by_recency(recency: Sparse) -> Rows:
    order = np.lexsort((recency.data, row_indices(recency)))
    return Rows.of_arrays(recency.indptr, recency.indices[order], recency.data[order])
