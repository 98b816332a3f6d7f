"""Read and check a replay: where the log is split, and when the caches are refilled."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.demand.binding import log_at_sites, without_unknown_sites
from cellcache.demand.catalog import Catalog
from cellcache.demand.demand import Demand
from cellcache.demand.learning.history import (
    History,
    RequestLog,
    format_day,
    from_days,
    parse_day,
    to_days,
)
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.network.network import Network
from cellcache.planning.constraints import site_capacities
from cellcache.planning.load import (
    DocumentSource,
    assemble,
    names_sites,
    network_and_demand,
    open_document,
)
from cellcache.planning.problem import Problem
from cellcache.planning.solve import TableSource, problem_tables
from cellcache.reactive.routing import Routing
from cellcache.readers.sources import FileResolver, no_files
from cellcache.schemas.base import Notice
from cellcache.schemas.reactive import DEFAULT_HORIZON_DAYS
from cellcache.schemas.replay import ReplayDocument, ReplaySettings

# Without a `split`, this share of the requests is learned from.
_TRAINING_SHARE = 0.8
_MAX_PERIODS = 1_000
# The curve's cache sizes, as multiples of the problem's; and those at which plans are made too.
_SCALES, _PLANNED_SCALES = (0.25, 0.5, 1.0, 2.0, 4.0), (1.0, 0.25, 4.0)
# In a replay up to this size, the curve has plans unless the document says otherwise.
_MAX_PERIODS_WITH_CURVE, _MAX_REQUESTS_WITH_CURVE = 8, 1_000_000
# A shorter log has too few nights, and is cut into at least `_MIN_PERIODS` shorter periods.
_MIN_DAYS_FOR_NIGHTS, _MIN_PERIODS = 5, 5
_SHORT_PERIODS_MINUTES = (720, 360, 180, 60, 30, 10, 5, 1)


@dataclass(frozen=True)
class Span:
    """A period between two fills: when it starts, and its rows of the log."""

    start_day: float
    rows: slice

    def __len__(self) -> int:
        return int(self.rows.stop - self.rows.start)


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
    """With `reactive`, also those without requests, since no plan can know that it will be idle."""
    has_sites_from_log: bool
    warnings: tuple[Notice, ...]

    @property
    def played_rows(self) -> slice:
        return slice(self.periods[0].rows.start, None)

    @property
    def time_limit_s(self) -> float:
        """The time limit of all solves together. The popularity baselines take next to none."""
        with_hindsight = len(self.planned_scales) + 1
        return self.settings.solver.time_limit_s * with_hindsight * len(self.periods)

    @property
    def scales(self) -> list[float]:
        """Those of the curve at which no cache vanishes, and all pins fit."""
        limits = self.whole.constraints
        needed = np.maximum(limits.pinned @ limits.file_sizes, limits.capacity.clip(max=1e-300))
        return [s for s in _SCALES if s >= 1 or (self.capacity(s) >= needed).all()]

    @property
    def planned_scales(self) -> list[float]:
        wanted = self.settings.plan_curve
        if wanted is None:
            wanted = (
                self.settings.reactive is not None
                and len(self.periods) <= _MAX_PERIODS_WITH_CURVE
                and len(self.log) <= _MAX_REQUESTS_WITH_CURVE
            )
        return [scale for scale in _PLANNED_SCALES if scale in self.scales] if wanted else [1.0]

    def capacity(self, scale: float) -> Floats:
        """(sites,) The caches' sizes times `scale`, without the limit that the solver sets."""
        whole = self.whole
        in_service = whole.constraints.capacity > 0
        capacity = scale * site_capacities(whole.network, self.settings.cache_size, in_service)
        return capacity if scale == 1 or whole.size_unit == "catalog" else np.floor(capacity)

    @cached_property
    def file_index(self) -> Ints:
        """(the log's files,) Each one's index among the whole problem's files, or -1."""
        return self.whole.demand.find_files(self.log.file_ids)

    @property
    def named_files(self) -> Ints:
        """The files that the constraints pin or hold. Their sizes count as known from the start."""
        limits = self.whole.constraints
        return np.union1d(limits.pinned.indices, limits.current.indices).astype(np.int32)

    def known_sizes(self) -> Iterator[tuple[slice, Floats]]:
        """The rows before the split and those of each period, with the sizes known by their end.

        A file that has been requested, but has shown no size yet, has an infinite one.
        """
        for rows, files, sizes in self._early_sizes:
            known = self.whole.constraints.file_sizes.copy()
            known[files] = sizes
            yield rows, known

    @cached_property
    def _early_sizes(self) -> list[tuple[slice, Ints, Floats]]:
        """For `known_sizes`, only the files whose sizes differ from those at the log's end."""
        spans = [slice(self.played_rows.start), *(period.rows for period in self.periods)]
        if self.whole.size_unit != "bytes":
            return [(rows, self.file_index[:0], np.empty(0)) for rows in spans]
        is_logged = (self.file_index >= 0) & ~np.isin(self.file_index, self.named_files)
        if (catalog := Catalog.of_demand(self.demand)) is not None and catalog.sizes is not None:
            is_logged &= catalog.lacks_size(self.log.file_ids)
        final, early = self.whole.constraints.file_sizes[self.file_index], []
        for rows in spans:
            so_far = replace(self.log.rows(slice(rows.stop)), url=None)
            sizes = np.nan_to_num(LoggedFiles.of_log(so_far).sizes, nan=np.inf)
            # Files are numbered by their first request.
            files = np.flatnonzero((is_logged & (sizes != final))[: so_far.file.max() + 1])
            early.append((rows, self.file_index[files], sizes[files]))
        return early

    def routing(self, table_source: TableSource) -> Routing:
        tables, link_shares = problem_tables(self.whole, table_source)
        return Routing.draw(
            file=self.file_index[self.log.file],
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
    from_log = not names_sites(document.network)
    network, demand = network_and_demand(document, files)
    return plan_replay(network, demand, document, files, has_sites_from_log=from_log)


def plan_replay(
    network: Network,
    demand: Demand,
    settings: ReplaySettings,
    files: FileResolver = no_files,
    *,
    has_sites_from_log: bool = False,
) -> ReplayPlan:
    """`demand` is that of the whole log, as `build_demand` gives it."""
    if demand.history is not None:
        demand = without_unknown_sites(demand, network)
    if (history := demand.history) is None:
        raise InputError("demand", "has no `log`, and a replay needs requests to play")
    settings = settings.for_layout(network.document.layout)
    whole = assemble(network, demand, settings, files, tunes_forecast=False)
    split_day, warnings = _split_day(history, settings), []
    if settings.reactive is not None and settings.refresh_days is None:
        days = history.settings.horizon_days or _default_period_days(history.log, split_day)
        settings = settings.model_copy(update={"refresh_days": days})
        if days < 1 and history.settings.horizon_days is None:
            message = (
                f"The log is too short to replay nightly plans, which takes {_MIN_DAYS_FOR_NIGHTS} "
                f"days. A plan is made every {format_period(days)} instead."
            )
            warnings.append(Notice(code="periods_shorter_than_a_day", message=message))
    if settings.refresh_days is not None and history.settings.horizon_days is None:
        learning = history.settings.model_copy(update={"horizon_days": settings.refresh_days})
        history = replace(history, settings=learning)
    periods = _periods(history.log, split_day, settings.refresh_days)
    log = log_at_sites(history.log, network)
    return ReplayPlan(
        settings=settings,
        files=files,
        demand=demand,
        history=history,
        log=log,
        whole=whole,
        split_day=split_day,
        periods=[span for span in periods if len(span) or settings.reactive is not None],
        has_sites_from_log=has_sites_from_log,
        warnings=(*warnings, *_hub_warnings(network, log)),
    )


def _hub_warnings(network: Network, log: RequestLog) -> list[Notice]:
    is_linked = np.array([bool(peers) for peers in network.peer_lists])
    is_hub = is_linked & (np.bincount(log.place, minlength=len(is_linked)) == 0)
    if network.document.layout != "caches" or not is_hub.any():
        return []
    message = (
        "Only a plan fills a hub, so the reactive caches here leave the hubs empty. If your hubs "
        "also keep what passes through them, the policy's gain over those caches is overstated."
    )
    return [Notice(code="reactive_hubs_stay_empty", message=message)]


def _default_period_days(log: RequestLog, split_day: float) -> float:
    if log.day[-1] - log.day[0] >= _MIN_DAYS_FOR_NIGHTS:
        return DEFAULT_HORIZON_DAYS
    longest = (log.day[-1] - split_day) * 24 * 60 / _MIN_PERIODS
    return next((minutes for minutes in _SHORT_PERIODS_MINUTES if minutes <= longest), 1) / 24 / 60


def format_period(days: float) -> str:
    """A period of less than a day."""
    return f"{days * 24:.3g} h" if days >= 1 / 24 else f"{days * 24 * 60:.3g} min"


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
    ]
