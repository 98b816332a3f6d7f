"""Seeded request logs of very different kinds, for trying a plan beside reactive caches.

Files that come and go follow the shot noise model: each has a birth, a total number of requests,
and a distribution of their delays.
"""

import numpy as np
import polars as pl

from tests.support.logs import START

_USERS_PER_SITE = 50


def workload(kind, *, requests=100_000, sites=8, days=40, sized=False, daily_cycle=True, seed=0):
    """A frame of `time`, `user`, `site`, `file` and, if `sized`, a heavy-tailed `size` in bytes.

    `kind` is a key of `KINDS`. The catalog grows with `requests`, which is met only roughly.
    """
    rng = np.random.default_rng(seed)
    user = _zipf(rng, sites * _USERS_PER_SITE, 0.5, requests)
    # Some sites are several times as busy as others.
    site_of = np.append(np.arange(sites), _zipf(rng, sites, 0.7, sites * (_USERS_PER_SITE - 1)))
    day, user, file = KINDS[kind](rng, user, site_of, days)
    if daily_cycle:
        # Time passes 9 times as fast at midnight as at noon, so requests gather around noon.
        clock = np.linspace(0, 1, 97)
        share_so_far = clock - 0.8 * np.sin(2 * np.pi * clock) / (2 * np.pi)
        day = np.floor(day) + np.interp(day % 1, share_so_far, clock)
    # Shuffled, so that an id says nothing of a file's popularity.
    file = rng.permutation(file.max() + 1)[file]
    size = np.exp(rng.normal(np.log(50_000), 1.7, file.max() + 1)).clip(200, 2e8).astype(int)
    columns = {"day": day, "user": user, "site": site_of[user], "file": file, "size": size[file]}
    rows = pl.DataFrame(columns).filter(pl.col("day").is_between(0, days, closed="left"))
    return rows.sort("day", maintain_order=True).select(
        (START + pl.duration(seconds=(pl.col("day") * 86_400).cast(pl.Int64))).alias("time"),
        *(pl.format(name[0] + "{}", name).alias(name) for name in ("user", "site", "file")),
        *(["size"] if sized else []),
    )


def cache_size_of(log, share):
    """A `cache_size` that holds this share of the log's catalog."""
    files = log.unique("file")
    if "size" in log.columns:
        return f"{int(share * files['size'].sum())} B"
    return max(1, round(share * len(files)))


def _zipf(rng, count, skew, draws):
    weights = np.arange(1, max(count, 2) + 1) ** -skew
    return rng.choice(len(weights), draws, p=weights / weights.sum())


def _steady(rng, user, site_of, days):
    """A fixed catalog, in which each site also has some favourites of its own."""
    files = len(user) // 8
    file = _zipf(rng, files, 0.9, len(user))
    shift = rng.integers(files, size=site_of.max() + 1)[site_of[user]]
    file = np.where(rng.random(len(user)) < 0.2, (file + shift) % files, file)
    return rng.uniform(0, days, len(user)), user, file


def _thin(rng, user, site_of, days):
    """A twentieth of the requests, over a large and flat catalog. Most files are requested once."""
    files, user = len(user) // 4, user[: len(user) // 20]
    return rng.uniform(0, days, len(user)), user, _zipf(rng, files, 0.7, len(user))


def _news(rng, user, site_of, days):
    """A file is requested for a few hours, and then never again."""
    files = len(user) // 25
    file = _zipf(rng, files, 0.7, len(user))
    birth, life_days = rng.uniform(-1, days, files), rng.lognormal(np.log(3 / 24), 0.5, files)
    return birth[file] + rng.exponential(life_days[file]), user, file


def _repeats(rng, user, site_of, days):
    """Users come back to their own files, some within minutes and some after days."""
    first = user[: len(user) // 5]
    day, file = rng.uniform(-3, days, len(first)), _zipf(rng, len(user), 0.7, len(first))
    loyalty = rng.lognormal(0, 1.2, len(first))
    again = rng.choice(len(first), len(user) - len(first), p=loyalty / loyalty.sum())
    delay_days = rng.lognormal(np.log(0.1), 2, len(again))
    rows = np.append(np.arange(len(first)), again)
    return np.append(day, day[again] + delay_days), first[rows], file[rows]


def _change(rng, user, site_of, days):
    """Steady, until all files swap their popularity in the middle of the log's last fifth."""
    day, user, file = _steady(rng, user, site_of, days)
    return day, user, np.where(day < 0.89 * days, file, rng.permutation(file.max() + 1)[file])


def _spreading(rng, user, site_of, days):
    """A file takes off at one site, reaches the others over the next days, and fades in a week."""
    files, sites = len(user) // 40, site_of.max() + 1
    file = _zipf(rng, files, 0.7, len(user))
    birth, origin = rng.uniform(-8, days, files), rng.integers(sites, size=files)
    distance = (site_of[user] - origin[file]) % sites / sites
    return birth[file] + 4 * distance + rng.gamma(2, 1, len(user)), user, file


KINDS = {
    "news": _news,
    "steady": _steady,
    "repeats": _repeats,
    "thin": _thin,
    "change": _change,
    "spreading": _spreading,
}
