"""From what each method served and fetched to its hit ratios, its traffic and its gain."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cellcache.arrays import Floats, Ints, Offsets
from cellcache.demand.traffic import Traffic
from cellcache.reactive.routing import MISS, Routing
from cellcache.schemas.replay import Gain, Outcome
from cellcache.schemas.sizes import SizeUnit
from cellcache.simulation.methods import Record
from cellcache.simulation.plan import ReplayPlan
from cellcache.simulation.uncertainty import Totals, gain_of


@dataclass(frozen=True, eq=False)
class Scorer:
    """The arrays of requests cover those from the split on."""

    plan: ReplayPlan
    routing: Routing
    size_unit: SizeUnit
    file_sizes: Floats
    """(files + 1,) A file that has left the catalog counts as the last, which has the mean size."""
    file: Ints
    period: Offsets
    size: Floats
    """What each request received."""

    @classmethod
    def of(cls, plan: ReplayPlan, routing: Routing) -> Self:
        whole, rows = plan.whole, plan.played_rows
        sizes, unit, logged = whole.constraints.file_sizes, whole.size_unit, whole.demand.logged
        counts_bytes = plan.settings.objective.metric == "bytes"
        if counts_bytes and unit == "files" and logged.has_sizes:
            sizes = Traffic.of_bytes(whole.demand, None, are_sizes_bytes=False).per_fill
            unit = "bytes"
        sizes = np.append(sizes, sizes.mean())
        file = routing.file[rows] % len(sizes)
        size = sizes[file]
        if (counts_bytes or unit == "bytes") and plan.log.bytes is not None:
            received = plan.log.bytes[rows]
            if unit != "bytes":
                received = received * size / logged.sizes_of(plan.log.file_ids)[plan.log.file[rows]]
            # A replay of nothing but empty responses would have no traffic to divide by.
            size = np.where(np.isnan(received), size, received) if np.nansum(received) else size
        period = np.repeat(np.arange(len(plan.periods)), [len(span) for span in plan.periods])
        return cls(plan, routing, unit, sizes, file, period, size)

    def outcome(self, record: Record, own: Record) -> Outcome:
        """`own` is the record of the operator's cache, against which the gain is measured."""
        rows, slots = self.plan.played_rows, np.concatenate(record.slots)
        hit, user = slots != MISS, self.plan.log.user[rows]
        saved, requests = float(self.size[hit].sum()), np.bincount(user)
        by_user = np.bincount(user, hit)[requests > 0] / requests[requests > 0]
        fill_traffic = float(sum(self.file_sizes[files].sum() for files in record.fetched))
        byte_hit_ratio = saved / float(self.size.sum())
        utility = float(self.routing.utility[self.routing.position[rows], slots].mean())
        return Outcome(
            hit_ratio=float(hit.mean()),
            byte_hit_ratio=byte_hit_ratio,
            utility=byte_hit_ratio if self.plan.settings.objective.metric == "bytes" else utility,
            backhaul_saved=saved,
            fill_traffic=fill_traffic,
            net_backhaul_saved=saved - fill_traffic,
            user_hit_ratio_percentiles=np.percentile(by_user, np.arange(101)).tolist(),
            period_hit_ratios=[float((part != MISS).mean()) for part in record.slots if len(part)],
            fill_share=float(self._fill(record).by_period.sum() / self._weight.sum()),
            priced_traffic=self.priced_traffic(record),
            gain=self.gain(record, own),
        )

    def priced_traffic(self, record: Record) -> float:
        return float(1 - self._saving(record).by_period.sum() / self._weight.sum())

    @property
    def largest_file_share(self) -> float:
        """The most that one file makes up of the traffic that the metric counts."""
        return float(self._totals(self._weight).by_file[:-1].max() / self._weight.sum())

    def gain(self, record: Record, other: Record) -> Gain:
        """By how much the priced traffic of `record` lies below that of `other`."""
        return gain_of(self._saving(record).minus(self._saving(other)), self._totals(self._weight))

    @property
    def _counts_requests(self) -> bool:
        return self.plan.settings.objective.metric == "hit"

    @property
    def _weight(self) -> Floats:
        return np.ones_like(self.size) if self._counts_requests else self.size

    def _saving(self, record: Record) -> Totals:
        """The traffic that caches served, less the price of the fill."""
        served = self._totals(self._weight * (np.concatenate(record.slots) != MISS))
        return served.minus(self._fill(record), self.plan.settings.objective.fill_price)

    def _fill(self, record: Record) -> Totals:
        sizes = np.ones_like(self.file_sizes) if self._counts_requests else self.file_sizes
        by_file = sizes * np.bincount(np.concatenate(record.fetched), minlength=len(sizes))
        return Totals(np.array([sizes[files].sum() for files in record.fetched]), by_file)

    def _totals(self, values: Floats) -> Totals:
        by_period = np.bincount(self.period, values, len(self.plan.periods))
        by_file = np.bincount(self.file, values, len(self.file_sizes))
        return Totals(np.asarray(by_period, np.float64), np.asarray(by_file, np.float64))
