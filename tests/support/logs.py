"""Seeded request logs of several kinds, for tests and benchmarks of learning and replay."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

START = datetime(2026, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class LogRecipe:
    requests: int = 40_000
    users: int = 400
    sites: int = 12
    files: int = 1_000
    days: int = 100
    personal: float = 0.6
    """The share of requests that follow a user's own preferences."""
    local: float = 0
    """The share that follow the site's preferences. The rest follow global popularity."""
    file_life_days: float | None = None
    """Files come out at random times, and their appeal fades over about this long."""
    user_life_days: float | None = None
    """Users come, and stay for about this long."""
    repeats: float = 0
    """The share of requests that repeat one made at the same site moments before."""


def day(number):
    return START + timedelta(days=number)


def synthetic_log(recipe, seed=0):
    """A frame of `time`, `user`, `site` and `file`."""
    rng, count = np.random.default_rng(seed), recipe.requests
    days = np.sort(rng.uniform(0, recipe.days, count))
    user = _draw_over_time(rng, _zipf(recipe.users, 0.6), days, recipe.user_life_days)
    visited = rng.choice(recipe.sites, (recipe.users, 4), p=_zipf(recipe.sites, 0.5))
    site = visited[user, rng.choice(4, count, p=_zipf(4, 1.2))]

    # A user or a site prefers one genre, and the files are assigned to genres round-robin.
    genres, choice = 25, rng.random(count)
    genre = np.full(count, -1)
    personal, local = choice < recipe.personal, 1 - choice < recipe.local
    tastes = rng.integers(genres, size=(recipe.users, 2))
    genre[personal] = tastes[user, (rng.random(count) < 0.3).astype(int)][personal]
    genre[local] = rng.integers(genres, size=recipe.sites)[site][local]
    file = _draw_files(rng, recipe, days, genre, genres)

    repeating = np.flatnonzero(rng.random(count) < recipe.repeats)
    for row in repeating[repeating > 20]:
        earlier = row - rng.integers(1, 20)
        user[row], site[row], file[row] = user[earlier], site[earlier], file[earlier]
    return pl.DataFrame({"day": days, "user": user, "site": site, "file": file}).select(
        time=START + pl.duration(seconds=(pl.col("day") * 86_400).cast(pl.Int64)),
        **{name: pl.format(name[0] + "{}", name) for name in ("user", "site", "file")},
    )


def inline(frame):
    """The frame as a table in a JSON document."""
    return frame.with_columns(pl.col("time").dt.to_string("%FT%TZ")).to_dict(as_series=False)


def isolated_cells(site_ids):
    """A network in which each site serves its own cell alone, so that utility is the hit ratio."""
    regions = [
        {"cell": site, "share": 1, "sources": [{"site": site, "utility": 1}], "backhaul_utility": 0}
        for site in site_ids
    ]
    return {"layout": "measured", "sites": [{"id": site} for site in site_ids], "regions": regions}


def _zipf(count, skew):
    weights = np.arange(1, count + 1) ** -skew
    return weights / weights.sum()


def _appeal(rng, weights, life_days, last_day):
    """A function from a day to the weights on that day."""
    if life_days is None:
        return lambda _: weights
    born = rng.uniform(-2 * life_days, last_day, len(weights))
    return lambda today: weights * (np.exp(-abs(today - born) / life_days) * (today >= born) + 1e-9)


def _draw_over_time(rng, weights, days, life_days):
    appeal, drawn = _appeal(rng, weights, life_days, days[-1]), np.empty(len(days), dtype=int)
    for today in range(int(days[-1]) + 1):
        rows, now = np.flatnonzero(days.astype(int) == today), appeal(today)
        drawn[rows] = rng.choice(len(now), len(rows), p=now / now.sum())
    return drawn


def _draw_files(rng, recipe, days, genre, genres):
    appeal = _appeal(rng, _zipf(recipe.files, 0.8), recipe.file_life_days, recipe.days)
    by_genre = np.argsort(np.arange(recipe.files) % genres, kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(np.arange(recipe.files) % genres))])
    first, last = edges[np.maximum(genre, 0)], edges[np.where(genre < 0, genres, genre + 1)]
    drawn = np.empty(len(days), dtype=int)
    for today in range(recipe.days):
        rows = np.flatnonzero(days.astype(int) == today)
        cumulative = np.concatenate([[0], np.cumsum(appeal(today)[by_genre])])
        ranks = np.searchsorted(
            cumulative, rng.uniform(cumulative[first[rows]], cumulative[last[rows]])
        )
        drawn[rows] = by_genre[np.clip(ranks - 1, 0, recipe.files - 1)]
    return drawn
