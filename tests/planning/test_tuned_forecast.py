"""A log's forecast is chosen again for each problem. It is judged here on later requests."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from cellcache import load_problem, solve
from cellcache.demand.catalog import keep_files
from cellcache.demand.learning.ages import age_factors
from cellcache.planning.load import assemble, network_and_demand
from cellcache.readers.sources import no_files
from cellcache.schemas.problem import ProblemDocument
from tests.support.documents import demand_of, table
from tests.support.logs import START, day, inline
from tests.support.workloads import workload


def document_of(log, cache_size, learning=None, **keys):
    demand = {"log": log, "learning": {"horizon_days": 1} | (learning or {})}
    return {"demand": demand, "cache_size": cache_size, **keys}


def stored_and_tuned(document):
    parsed = ProblemDocument.model_validate(document)
    parts = network_and_demand(parsed, no_files)
    return [assemble(*parts, parsed, tunes_forecast=tunes) for tunes in (False, True)]


def hit_ratio(policy, later):
    held = {site: set(policy.contents(site)) for site in policy.site_ids}
    return np.mean([file in held[site] for site, file in later["site", "file"].iter_rows()])


def log_of(rows):
    return table("time site file", *((day(when).isoformat(), *rest) for when, *rest in rows))


def life_cycles(days=20):
    """Each day's new file gets 2 requests at site `a`, and on its second and last day 8 at both."""
    rows = [(born + 0.9, "a", f"f{born}") for born in range(days)] * 2
    rows += [(born + 1.9, site, f"f{born}") for born in range(days - 1) for site in "ab"] * 8
    return log_of(rows)


def test_age_factors_favour_a_rising_file_over_a_spent_one():
    log = demand_of(log=life_cycles()).history.log
    factors = dict(zip(log.file_ids, age_factors(log, 1, 1), strict=True))
    assert factors["f19"] > 5
    assert factors["f18"] < 0.2


def test_a_file_that_takes_off_at_one_site_is_cached_at_the_other():
    stored, tuned = map(solve, stored_and_tuned(document_of(life_cycles(), 1)))
    assert stored.contents("b") == ["f18"]
    assert tuned.contents("b") == ["f19"]
    assert tuned.summary.learning.uses_file_ages
    # Of each day's 18 requests, 2 are for a file that nobody knew.
    assert tuned.summary.learning.back_test.chosen == pytest.approx(16 / 18)


def test_given_settings_are_kept():
    _, tuned = stored_and_tuned(document_of(life_cycles(), 1, {"half_life_days": 3}))
    assert (tuned.demand.learning.half_life_days, tuned.demand.learning.uses_file_ages) == (
        3,
        False,
    )


def test_files_that_cannot_be_cached_do_not_disturb_the_others():
    banned = {"banned": table("site file", ("*", "f3"))}
    document = ProblemDocument.model_validate(document_of(life_cycles(), 1, constraints=banned))
    network, demand = network_and_demand(document, no_files)
    without_first = keep_files(demand, np.array(demand.file_ids) != "f0")
    assert solve(assemble(network, without_first, document)).contents("b") == ["f19"]


def test_a_large_cache_remembers_for_longer_than_a_small_one():
    # A hot file lasts six days, a rare one returns every tenth day, and the others never do.
    rows = [(when, "a", f"hot{(when + k) // 6}") for when in range(60) for k in (0, 6)] * 20
    rows += [(when, "a", f"rare{when % 10}.{k}") for when in range(60) for k in range(4)]
    rows += [(when, "a", f"once{when}.{k}") for when in range(60) for k in range(8)]
    small = load_problem(document_of(log_of(rows), 2)).demand.learning
    stored, tuned = map(solve, stored_and_tuned(document_of(log_of(rows), 52)))
    rare = [sum(file.startswith("rare") for file in of.contents("a")) for of in (stored, tuned)]
    assert small.half_life_days < 3
    assert rare[0] < rare[1] == 40
    assert tuned.summary.learning.back_test.cache_sizes == [52]


def test_the_tuned_forecast_serves_more_of_a_later_day():
    log, split = (
        workload("spreading", requests=12_000, sites=4, days=21),
        START + timedelta(days=20),
    )
    earlier, later = log.filter(pl.col("time") < split), log.filter(pl.col("time") >= split)
    stored, tuned = map(solve, stored_and_tuned(document_of(inline(earlier), 40)))
    assert hit_ratio(tuned, later) > hit_ratio(stored, later) + 0.01


def test_a_file_that_stays_popular_repays_its_fill_over_several_nights():
    # A fill costs two misses, and saves one a day.
    log = log_of([(when + 0.5, "a", file) for when in range(20) for file in "wxyz"])
    document = document_of(log, 4, objective={"fill_price": 2})
    stored, tuned = map(solve, stored_and_tuned(document))
    assert (stored.contents("a"), sorted(tuned.contents("a"))) == ([], [*"wxyz"])
    assert tuned.summary.requests_per_fill > 2 * 4

    given = document | {"objective": {"fill_price": 2, "requests_per_fill": 4}}
    assert solve(load_problem(given)).contents("a") == []


@pytest.mark.parametrize("repeats", [2, 200])
def test_nothing_is_fetched_if_files_never_outlive_their_day(repeats):
    log = log_of([(when + 0.5, "a", f"{when}.{k}") for when in range(20) for k in (0, 1)] * repeats)
    stored, tuned = map(solve, stored_and_tuned(document_of(log, 9, objective={"fill_price": 0.1})))
    assert stored.contents("a")
    assert not tuned.contents("a")
