"""Does planning beside a reactive cache pay? Priced traffic on public traces and generated logs.

python -m benchmarks.two_tiers [--rules lru,s3fifo,gdsf] [--details] [--seed N] [WORD ...]

Only the cases whose names hold one of the words are run, such as `apache` or `"news, sized"`.
Each case is a replay with `reactive` and default settings, which scores the last fifth of the log.
The metric is `bytes` where there are sizes, and a cache holds 1% or 10% of the log's files by size.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from cellcache.optimize.monitor import Monitor
from cellcache.planning.solve import cached_tables
from cellcache.schemas.replay import METHOD_LABELS, Outcome
from cellcache.simulation.methods import PlannedCaches, play_reactive
from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import play_periods
from cellcache.simulation.scoring import Scorer
from tests.support.caches import TRACES
from tests.support.workloads import KINDS, cache_size_of, workload

RULES = ("lru", "s3fifo", "gdsf")
SHARES = (0.01, 0.1)


class Case(NamedTuple):
    name: str
    log: Path
    cache_size: int | str
    period_days: float


class Result(NamedTuple):
    alone: dict[str, Outcome]
    """Each rule with no plan."""
    planned: Outcome
    pinned_share: float
    seconds: float
    """Both are means over the nights."""


def cases(folder: Path, seed: int) -> Iterator[Case]:
    traces = Path(os.environ.get("CELLCACHE_TEST_DATA", "")) / "data/traces"
    if not traces.exists():
        print("Set CELLCACHE_TEST_DATA to add the public traces.", file=sys.stderr)
    for name, trace in TRACES.items() if traces.exists() else ():
        for share, size in zip(SHARES, trace["cache_sizes"], strict=True):
            cache_size = size if name == "movietweetings" else f"{size} B"
            path = traces / f"{name}.csv.gz"
            yield Case(f"{name}, {share:.0%}", path, cache_size, trace["period_hours"] / 24)
    for kind in KINDS:
        for sized in (False, True):
            log, path = workload(kind, sized=sized, seed=seed), folder / "log.parquet"
            log.write_parquet(path)
            for share in SHARES:
                name = f"{kind}, {'sized' if sized else 'equal sizes'}, {share:.0%}"
                yield Case(name, path, cache_size_of(log, share), 1)


def measure(case: Case, rule: str) -> Result:
    """The steps of `cellcache.replay`, without its frozen baselines and its curve."""
    plan = load_replay(
        {
            "demand": {"log": str(case.log)},
            "cache_size": case.cache_size,
            "reactive": {"eviction": rule},
            "objective": {"metric": "bytes" if isinstance(case.cache_size, str) else "hit"},
            "refresh_days": case.period_days,
        }
    )
    tables = cached_tables()
    routing = plan.routing(tables)
    planned = PlannedCaches(plan, routing, plan.settings, tables)
    started = time.perf_counter()
    shares = [
        planned.last.summary.reactive.pinned_share for _ in play_periods(plan, [planned], Monitor())
    ]
    seconds = (time.perf_counter() - started) / len(shares)
    scorer, alone = Scorer.of(plan, routing), {of: play_reactive(plan, routing, of) for of in RULES}
    return Result(
        {of: scorer.outcome(record, alone[rule]) for of, record in alone.items()},
        scorer.outcome(planned.record, alone[rule]),
        sum(shares) / len(shares),
        seconds,
    )


def gain_in_points(result: Result) -> str:
    gain = result.planned.gain
    return f"{100 * gain.estimate:+z.1f} ± {100 * (gain.high - gain.estimate):.1f}"


def comparison_rows(case: Case, rules: Sequence[str]) -> Iterator[list[str]]:
    results = [measure(case, rule) for rule in rules]
    yield [
        case.name,
        *(f"{alone.priced_traffic:.3f}" for alone in results[0].alone.values()),
        *(f"{of.planned.priced_traffic:.3f} ({gain_in_points(of)})" for of in results),
    ]


def detailed_rows(case: Case, rules: Sequence[str]) -> Iterator[list[str]]:
    for rule in rules:
        result = measure(case, rule)
        yield [
            case.name,
            METHOD_LABELS[rule],
            *(
                f"{getattr(result.alone[rule], key):.3f} → {getattr(result.planned, key):.3f}"
                for key in ("hit_ratio", "byte_hit_ratio", "priced_traffic")
            ),
            gain_in_points(result),
            f"{result.planned.fill_share:.3f}",
            f"{result.pinned_share:.2f}",
            f"{result.seconds:.1f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--rules", default=",".join(RULES), help="the rules to plan beside")
    parser.add_argument("--details", action="store_true", help="a row of figures for each rule")
    parser.add_argument("--seed", type=int, default=100, help="of the generated logs")
    options = parser.parse_args()
    rules, rows_of = options.rules.split(","), comparison_rows
    headings = [
        *(METHOD_LABELS[rule] for rule in RULES),
        *(f"Plan beside {METHOD_LABELS[rule]} (points gained)" for rule in rules),
    ]
    if options.details:
        rows_of = detailed_rows
        headings = ["Rule", "Hit ratio", "Byte hit ratio", "Priced traffic", "Points gained"]
        headings += ["Fill", "Mean pinned share", "Seconds a night"]
    print(f"| Case | {' | '.join(headings)} |\n|---{'|---' * len(headings)}|")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder), options.seed):
            if not options.words or any(word in case.name for word in options.words):
                for cells in rows_of(case, rules):
                    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
