"""Read and check a replay: where the log is split, and when the caches are refilled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cellcache.demand.binding import log_at_sites, without_unknown_sites
from cellcache.demand.demand import Demand
from cellcache.demand.learning.history import (
    History,
    RequestLog,
    format_day,
    from_days,
    parse_day,
    to_days,
)
from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.network.network import Network
from cellcache.planning.load import DocumentSource, assemble, network_and_demand, open_document
from cellcache.planning.problem import Problem
from cellcache.planning.solve import TableSource, problem_tables
from cellcache.reactive.routing import Routing
from cellcache.readers.sources import FileResolver, no_files
from cellcache.schemas.replay import ReplayDocument, ReplaySettings

# Without a `split`, this share of the requests is learned from.
_TRAINING_SHARE = 0.8
_MAX_PERIODS = 1_000
# The policy and hindsight. The popularity baselines take next to no time.
_SOLVES_PER_PERIOD = 2


@dataclass(frozen=True)
class Span:
    """A period between two fills: when it starts, and its rows of the log."""

    start_day: float
    rows: slice


@dataclass(frozen=True, eq=False)
class ReplayPlan:
    settings: ReplaySettings
    files: FileResolver
    """For the tables of the constraints."""
    demand: Demand
    """From the whole log, so a policy may use only its catalog and its users' links."""
    history: History
    log: RequestLog
    """The history's log, with the network's site indices."""
    whole: Problem
    """The whole log's problem, which numbers the files for scoring."""
    split_day: float
    periods: list[Span]

    @property
    def time_limit_s(self) -> float:
        """The time limit of all solves together."""
        return self.settings.solver.time_limit_s * _SOLVES_PER_PERIOD * len(self.periods)

    def routing(self, table_source: TableSource) -> Routing:
        tables, link_shares = problem_tables(self.whole, table_source)
        return Routing.draw(
            file=self.whole.demand.find_files(self.log.file_ids)[self.log.file],
            site=self.log.place,
            user=self.log.user,
            tables=tables,
            link_shares=link_shares,
            capacity=self.whole.constraints.capacity,
            seed=self.settings.solver.seed,
        )


def load_replay(
    source: DocumentSource, *, split: str | None = None, refresh_days: float | None = None
) -> ReplayPlan:
    """Read a replay document, given as a JSON file's path or as a mapping.

    `split` replaces the document's `split`, or the demand's `until` if that serves as the split.
    """
    data, files = open_document(source)
    if refresh_days is not None and isinstance(data, Mapping):
        data = {**data, "refresh_days": refresh_days}
    document = parse(ReplayDocument, data)
    if split is not None:
        document = document.model_copy(update={"split": split})
    return plan_replay(*network_and_demand(document, files), document, files)


def plan_replay(
    network: Network, demand: Demand, settings: ReplaySettings, files: FileResolver = no_files
) -> ReplayPlan:
    """`demand` is that of the whole log, as `build_demand` gives it."""
    if demand.history is not None:
        demand = without_unknown_sites(demand, network)
    if (history := demand.history) is None:
        raise InputError("demand", "has no `log`, and a replay needs requests to play")
    settings = settings.for_layout(network.document.layout)
    whole = assemble(network, demand, settings, files)
    split_day = _split_day(history, settings)
    if settings.refresh_days is not None and history.settings.horizon_days is None:
        learning = history.settings.model_copy(update={"horizon_days": settings.refresh_days})
        history = replace(history, settings=learning)
    periods = _periods(history.log, split_day, settings.refresh_days)
    log = log_at_sites(history.log, network)
    return ReplayPlan(settings, files, demand, history, log, whole, split_day, periods)


def _split_day(history: History, settings: ReplaySettings) -> float:
    log = history.log
    if log.day[0] == log.day[-1]:
        raise InputError("demand.log", "has all requests at one time, so it can't be split")
    if settings.split is None:
        second_time = int(np.searchsorted(log.day, log.day[0], side="right"))
        day = float(log.day[max(int(_TRAINING_SHARE * len(log)), second_time)])
    else:
        day = parse_day(history.time_zone, settings.split, "split")
    earlier = log.count_before(day)
    if earlier in (0, len(log)):
        raise InputError(
            "split",
            f"{format_day(day)} leaves no request to {'play' if earlier else 'learn from'}: "
            f"the log runs from {format_day(log.day[0])} to {format_day(log.day[-1])}",
        )
    if (thinned := np.flatnonzero(log.count[earlier:] != 1)).size:
        last = format_day(log.day[earlier + thinned[-1]])
        raise InputError("split", f"should be after {last}: only a sample is kept until then")
    return day


def _periods(log: RequestLog, split_day: float, refresh_days: float | None) -> list[Span]:
    starts = [split_day]
    if refresh_days is not None:
        days = float(log.day[-1] - split_day)
        if days >= _MAX_PERIODS * refresh_days:
            raise InputError(
                "refresh_days",
                f"would fill the caches over {_MAX_PERIODS:,} times in the {days:,.1f} days to be "
                "played; refresh less often, or split later",
            )
        later = split_day + refresh_days * np.arange(1, math.floor(days / refresh_days + 1e-9) + 1)
        # Through a datetime, so that rounding can't put a request at midnight on the wrong side.
        starts += [to_days(from_days(day)) for day in later]
    edges = [*(log.count_before(day) for day in starts), len(log)]
    return [
        Span(day, slice(first, stop))
        for day, first, stop in zip(starts, edges, edges[1:], strict=False)
        if first < stop
    ]
