"""Does the learned policy beat LRU? Replays of synthetic logs of several kinds, and of a real one.

python -m benchmarks.replay
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean

import numpy as np
import polars as pl

from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import replay
from tests.support.logs import LogRecipe, day, inline, isolated_cells, synthetic_log

SEEDS = range(3)
SYNTHETIC_CACHE, PHOENIX_CACHE = 20, 10
PHOENIX_SPLIT = datetime(2013, 5, 1, tzinfo=UTC)
METHODS = ("policy", "lru", "lfu", "local_popularity", "hindsight")

# The recipe, and how often to refresh.
KINDS = {
    "Steady, independent of place": (LogRecipe(), None),
    "Steady, by place": (LogRecipe(personal=0.3, local=0.4), None),
    "Everyone wants the same": (LogRecipe(requests=8_000, personal=0), None),
    "Thin: 2,500 requests": (LogRecipe(requests=2_500), None),
    "Users stay 20 days": (LogRecipe(user_life_days=20, personal=0.9), None),
    "Files last 30 days": (LogRecipe(file_life_days=30), None),
    "Files last 8 days": (LogRecipe(file_life_days=8), None),
    "The same, refreshed every 2 days": (LogRecipe(file_life_days=8), 2),
    "40% are repeats within hours": (LogRecipe(requests=15_000, repeats=0.4), None),
}


def hit_ratios(log: pl.DataFrame, cache_size: int, **keys: object) -> list[float]:
    network = isolated_cells(sorted(log["site"].unique()))
    document = {"network": network, "demand": {"log": inline(log)}, "cache_size": cache_size}
    outcomes = dict(replay(load_replay(document | keys)).outcomes)
    return [outcomes[method].hit_ratio for method in METHODS]


def show(name: str, runs: list[list[float]]) -> None:
    means = " | ".join(f"{fmean(ratios):.3f}" for ratios in zip(*runs, strict=True))
    wins = sum(policy > lru for policy, lru, *_ in runs)
    print(f"| {name} | {means} | {wins} of {len(runs)} |", flush=True)


def phoenix(path: Path) -> None:
    log = pl.read_csv(path, try_parse_dates=True).cast({"time": pl.Datetime("us", "UTC")})
    show("Phoenix, from 2013-05-01", [hit_ratios(log, PHOENIX_CACHE, split=PHOENIX_SPLIT)])
    users = log["user"].unique().sort()
    for share in (0.5, 0.2, 0.05):
        draws = (np.random.default_rng(seed).random(len(users)) < share for seed in range(8))
        parts = (log.filter(pl.col("user").is_in(users.filter(drawn).implode())) for drawn in draws)
        runs = [hit_ratios(part, PHOENIX_CACHE, split=PHOENIX_SPLIT) for part in parts]
        show(f"Phoenix, {share:.0%} of its users", runs)
    stretches = (log.slice(start, 3_000) for start in range(0, len(log) - 3_000, 3_000))
    show("Phoenix, 3,000 requests at a time", [hit_ratios(s, PHOENIX_CACHE) for s in stretches])


def main() -> None:
    print("| Log | Policy | LRU | LFU | Local popularity | Hindsight | Beats LRU in |")
    print("|---" * (len(METHODS) + 2) + "|")
    for name, (recipe, refresh_days) in KINDS.items():
        logs = (synthetic_log(recipe, 100 + seed) for seed in SEEDS)
        keys = {"split": day(86), "refresh_days": refresh_days}
        show(name, [hit_ratios(log, SYNTHETIC_CACHE, **keys) for log in logs])
    path = Path(os.environ.get("CELLCACHE_TEST_DATA", "")) / "data/phoenix-requests.csv"
    if path.exists():
        phoenix(path)
    else:
        print("\nSet CELLCACHE_TEST_DATA to the public data's folder for the Phoenix rows.")


if __name__ == "__main__":
    main()
