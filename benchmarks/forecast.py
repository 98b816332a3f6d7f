"""Does tuning the forecast for each problem pay? Priced traffic of plans without `reactive`.

python -m benchmarks.forecast [WORD ...]

Only the cases whose names hold one of the words are run, such as `apache` or `"sized, 10%"`.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

from benchmarks.two_tiers import Case, cases
from cellcache.planning.solve import cached_tables
from cellcache.simulation.knowledge import known_network, learned_before
from cellcache.simulation.methods import PlannedCaches
from cellcache.simulation.plan import load_replay
from cellcache.simulation.scoring import Scorer

PRICES = (0, 0.1)
# The method was developed on other seeds.
SEED = 100


def measure(case: Case) -> list[float]:
    """At each price, with the stored forecast and with the tuned one. The last fifth is played."""
    _, log, cache_size, period_days = case
    metric = "bytes" if isinstance(cache_size, str) else "hit"
    document = {"demand": {"log": str(log)}, "cache_size": cache_size}
    plan = load_replay(document | {"objective": {"metric": metric}}, refresh_days=period_days)
    tables = cached_tables()
    routing, planned = plan.routing(tables), {}
    for price, is_tuned in product(PRICES, (False, True)):
        objective = plan.settings.objective.model_copy(update={"fill_price": price})
        settings = plan.settings.model_copy(update={"objective": objective})
        planned[price, is_tuned] = PlannedCaches(plan, routing, settings, tables)
    for span in plan.periods:
        learned = learned_before(plan, span.start_day)
        network = known_network(plan, learned)
        # Tuning starts from the report's settings, so a demand without one is left alone.
        demands = {True: learned, False: replace(learned, learning=None)}
        for (_, is_tuned), caches in planned.items():
            caches.play(span.rows, network, demands[is_tuned])
    scorer = Scorer.of(plan, routing)
    outcomes = ((price, scorer.outcome(of.record, of.record)) for (price, _), of in planned.items())
    return [of.priced_traffic + price * of.fill_share for price, of in outcomes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    words = parser.parse_args().words
    print(f"| Case | Free fill: stored | Tuned | Price 0.1: stored | Tuned |\n{'|---' * 5}|")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder), SEED):
            if not words or any(word in case.name for word in words):
                cells = " | ".join(f"{traffic:.3f}" for traffic in measure(case))
                print(f"| {case.name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
