"""The forecast's features: exponentially decayed request counts, as they stood on each night.

Time is in periods, each as long as the plan's horizon, and counted back from the log's last
request: night k lies k periods before it. Rates are in requests per period.

A user's quick repeat of a request counts for little. A reactive cache serves nearly all of those,
so a plan gains nothing from them, and they say little about what other users will request.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.arrays import Flags, Floats, Ints, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.demand.indexing import sum_to_csr
from cellcache.optimize.rows import offsets_of
from cellcache.reactive.inputs import ReactiveInputs

Singles: TypeAlias = NDArray[np.float32]

HALF_LIVES = np.array([1 / 16, 1 / 4, 1, 4, 16, 64])
PRIOR_WEIGHTS = np.array(
    [
        [0.005, 0.02, 0.04, 0.05, 0.05, 0.03],
        [0.005, 0.03, 0.07, 0.12, 0.12, 0.06],
        [0.005, 0.01, 0.02, 0.02, 0.02, 0.02],
    ]
)
"""A rough forecast, as weights of `Features.rates`. It shortlists files, and serves a short log."""

# A repeat is a request for the same file by the same user at the same site, in one of these slots.
_SLOTS_PER_PERIOD = 8
_REPEAT_WEIGHT = 0.1
# A cell's shortlist has files with at least this rough rate, and fills its caches this many times.
_MIN_RATE = 0.004
_SHORTLIST_CACHES = 3
_MIN_SHORTLIST_FILES = 200
# Added to both rates of a ratio, so that a file with next to no requests shows no trend.
_TREND_SMOOTHING = 0.02


@dataclass(frozen=True, eq=False)
class Features:
    """One night's shortlist of pairs of a cell and a file, and what the log showed of them."""

    start: Offsets
    """(sites + 1,) Where each cell's pairs begin."""
    site: Ints
    file: Ints
    _own: Singles
    """(pairs, half-lives + 1) The pair's rates, and its count."""
    _file_row: Ints
    """(pairs,) Indexes the next two."""
    _file_rates: Singles
    _file_terms: Singles
    _site_share: Floats
    _site_trend: Floats

    def rates(self, pairs: slice | Offsets) -> Floats:
        """(pairs, 3 x half-lives) The pair's own rates, and its cell's share of two network-wide
        rates of the file: that of all requests, and that of users who are new to the file."""
        share = self._site_share[self.site[pairs], np.newaxis]
        return np.hstack([self._own[pairs, :-1], share * self._file_rates[self._file_row[pairs]]])

    def terms(self, pairs: slice | Offsets, rate: Floats) -> Floats:
        """(pairs, terms) What may explain why the weighted sum of the rates, `rate`, is off."""
        of_file, count = self._file_terms[self._file_row[pairs]], self._own[pairs, -1]
        level, trend = np.log(rate) / 3, self._site_trend[self.site[pairs]]
        # Where the cell has requested the file itself, other things matter: above all, whether
        # one user makes most of the file's requests.
        if_own = [np.ones_like(level), level, 1 / np.maximum(count, 1), *of_file.T[:2]]
        is_own = count > 0
        return np.column_stack(
            [np.ones_like(level), level, trend, of_file, *(term * is_own for term in if_own)]
        )


class RequestCounts:
    """Moves through the log from night to night, and keeps the decayed counts up to date."""

    def __init__(self, inputs: ReactiveInputs, sizes: Floats, room: Floats) -> None:
        """`room` is the size of the caches that can serve each cell."""
        log, sites, files = inputs.log, len(room), len(sizes)
        rows = np.flatnonzero(inputs.file_index[log.file] >= 0)
        self._sizes, self._room, self._site = sizes, room, log.place[rows].astype(np.int32)
        self._file = inputs.file_index[log.file[rows]]
        self._age = (log.day[-1] - log.day[rows]) / inputs.horizon_days
        self._inputs, self._log_rows = inputs, rows

        pairs, pair = np.unique(self._site.astype(np.int64) * files + self._file, False, True)
        self._pair, self._pair_file = pair.astype(np.int32), (pairs % files).astype(np.int32)
        self._pair_start = np.searchsorted(pairs, np.arange(sites + 1) * files)
        user, slot = log.user[rows], (self._age * _SLOTS_PER_PERIOD).astype(np.int64)
        is_repeat = ~_is_first(self._pair, user, slot)
        self._weight = np.where(is_repeat, _REPEAT_WEIGHT, 1) * log.count[rows].astype(float)
        self._is_new_user = _is_first(self._file, user)

        self._night, width = int(self._inputs.period_count) + 1, len(HALF_LIVES) + 1
        # The last column of each is the count without decay.
        self._by_pair = np.zeros((len(pairs), width), np.float32)
        self._by_file, self._by_new_user = np.zeros((2, files, width))
        self._by_site, self._sites_of_file = np.zeros((sites, width)), np.zeros(files)
        self._first_age = np.zeros(files)
        np.maximum.at(self._first_age, self._file, self._age)

    def requests_after(self, night: int) -> Sparse:
        """(sites, files) The requests of the period that follows this night."""
        rows = self._rows_between(night, night - 1)
        shape = len(self._room), len(self._sizes)
        return sum_to_csr(self._site[rows], self._file[rows], self._weight[rows], shape)

    def features_on(self, night: int, sites: Flags, files: Flags) -> Features:
        """The features for these sites and files. Nights must come in order of time."""
        self._advance_to(night)
        # A decayed count divided by the time that it covers is a rate.
        covered = -np.expm1(-np.log(2) * max(self._inputs.period_count - night, 1) / HALF_LIVES)
        to_rate = np.log(2) / HALF_LIVES / covered
        site_rates = self._by_site[:, :-1] * to_rate
        site_shares = site_rates / np.maximum(site_rates.sum(axis=0), np.finfo(float).tiny)
        share = site_shares[:, 2:5].mean(axis=1)
        own_weights, all_weights, new_weights = np.pad(PRIOR_WEIGHTS * to_rate, ((0, 0), (0, 1)))
        network_rate = self._by_file @ all_weights + self._by_new_user @ new_weights
        sizes = np.where(files, self._sizes, np.inf)
        popular = np.flatnonzero((network_rate * share.max() >= _MIN_RATE) & files)
        popular = popular[np.argsort(-network_rate[popular], kind="stable")]

        is_own, lists = np.zeros(len(sizes), np.bool_), []
        for site in np.flatnonzero(sites):
            own = np.arange(*self._pair_start[site : site + 2])
            own_file, own_rate = self._pair_file[own], self._by_pair[own] @ own_weights
            place = share[site], self._room[site]
            file, row = _shortlist(own_file, own_rate, popular, network_rate, sizes, is_own, *place)
            lists.append((file, np.where(row < 0, -1, row + self._pair_start[site])))
        lengths = np.zeros(len(sites), np.int64)
        lengths[sites] = [len(file) for file, _ in lists]
        file, pair = (np.concatenate(part) for part in zip(*lists, strict=True))

        is_listed = np.bincount(file, minlength=len(sizes)) > 0
        listed = np.flatnonzero(is_listed)
        own = self._by_pair[pair] * np.append(to_rate, 1).astype(np.float32)
        own[pair < 0] = 0
        by_file, by_new_user = self._by_file[listed], self._by_new_user[listed]
        rates = by_file[:, :-1] * to_rate
        return Features(
            start=offsets_of(lengths),
            site=np.repeat(np.arange(len(sites), dtype=np.int32), lengths),
            file=file,
            _own=own,
            _file_row=(np.cumsum(is_listed, dtype=np.int32) - 1)[file],
            _file_rates=np.hstack([rates, by_new_user[:, :-1] * to_rate], dtype=np.float32),
            _file_terms=self._file_terms(listed, rates, night),
            _site_share=share,
            _site_trend=np.log((site_rates[:, 2] + 1) / (site_rates[:, 4] + 1)),
        )

    def _file_terms(self, files: Offsets, rates: Floats, night: int) -> Singles:
        """(files, terms) Its audience, its reach, its trend, its age and its size."""
        count = np.maximum(self._by_file[files, -1], 1)
        users = np.maximum(self._by_new_user[files, -1], 1)
        age = self._first_age[files] - night
        log_sizes = np.log(self._sizes[files])
        terms = [
            *(1 / users, np.log(users / count), 1 / count, count**-0.5, np.log(count)),
            np.log(np.maximum(self._sites_of_file[files], 1) / len(self._room)),
            *np.diff(np.log(rates[:, :-1] + _TREND_SMOOTHING), axis=1).T,
            *(np.exp(-age / periods) for periods in (1, 4, 16)),
            log_sizes - np.log(self._sizes).mean(),
        ]
        return np.column_stack(terms).astype(np.float32)

    def _advance_to(self, night: int) -> None:
        decay = np.append(np.exp2((night - self._night) / HALF_LIVES), 1)
        counts = self._by_pair, self._by_file, self._by_new_user, self._by_site
        for table in counts:
            table *= decay.astype(table.dtype)
        rows = self._rows_between(self._night, night)
        keys = self._pair[rows], self._file[rows], self._site[rows]
        values = self._weight[rows], self._is_new_user[rows], self._age[rows] - night
        _add_requests(*counts, self._sites_of_file, *keys, *values)
        self._night = night

    def _rows_between(self, earlier_night: int, later_night: int) -> slice:
        edges = [self._inputs.rows_before(night) for night in (earlier_night, later_night)]
        return slice(*np.searchsorted(self._log_rows, edges))


def _is_first(*columns: NDArray[np.integer]) -> Flags:
    """Which rows are the first with their values."""
    return pl.DataFrame(list(columns)).hash_rows().is_first_distinct().to_numpy(writable=True)


@kernel
def _add_requests(
    by_pair: Singles,
    by_file: Floats,
    by_new_user: Floats,
    by_site: Floats,
    sites_of_file: Floats,
    pair: Ints,
    file: Ints,
    site: Ints,
    weight: Floats,
    is_new_user: Flags,
    age: Floats,
) -> None:
    for row in range(len(pair)):
        sites_of_file[file[row]] += by_pair[pair[row], -1] == 0
        for column in range(len(HALF_LIVES) + 1):
            value = weight[row]
            if column < len(HALF_LIVES):
                value *= np.exp2(-age[row] / HALF_LIVES[column])
            by_pair[pair[row], column] += value
            by_file[file[row], column] += value
            by_new_user[file[row], column] += value * is_new_user[row]
            by_site[site[row], column] += value


@kernel
def _shortlist(
    own_file: Ints,
    own_rate: Floats,
    popular: Offsets,
    network_rate: Floats,
    sizes: Floats,
    is_own: Flags,
    share: float,
    room: float,
) -> tuple[Ints, Offsets]:
    """A cell's files, and each one's index in `own_file`, or -1.

    `popular` is in descending order of `network_rate`. `is_own` is scratch space, all false.
    """
    rate = own_rate + share * network_rate[own_file]
    own = np.flatnonzero((rate >= _MIN_RATE) & (sizes[own_file] <= room))
    files, rows, rates = list(own_file[own]), list(own), list(rate[own])
    is_own[own_file] = True
    count, used = 0, 0.0
    for file in popular:
        if share * network_rate[file] < _MIN_RATE or _is_full(count, used, room):
            break
        if sizes[file] <= room:
            count, used = count + 1, used + sizes[file]
            if not is_own[file]:
                files.append(np.int32(file))
                rows.append(np.int64(-1))
                rates.append(share * network_rate[file])
    is_own[own_file] = False
    all_files, all_rows = np.array(files), np.array(rows)
    if _is_full(len(files), sizes[all_files].sum(), room):
        count, used, order = 0, 0.0, np.argsort(-np.array(rates), kind="mergesort")
        while count < len(order) and not _is_full(count, used, room):
            count, used = count + 1, used + sizes[all_files[order[count]]]
        kept = np.sort(order[:count])
        all_files, all_rows = all_files[kept], all_rows[kept]
    return all_files, all_rows


@kernel
def _is_full(count: int, used: float, room: float) -> bool:
    return count >= _MIN_SHORTLIST_FILES and used >= _SHORTLIST_CACHES * room
