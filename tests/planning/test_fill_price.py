import pytest

from cellcache import InputError, evaluate, load_problem, solve

NETWORK = {"layout": "caches", "sites": [{"id": "a"}]}
DEMAND = {
    "preferences": [[6, 2, 0], [0, 1, 1]],
    "locations": [[1], [1]],
    "files": ["small", "medium", "large"],
    "catalog": {"file": ["small", "medium", "large"], "size": [1, 4, 12]},
}


def problem(demand=DEMAND, cache_size=100, constraints=None, solver=None, **objective):
    document = {"network": NETWORK, "demand": demand, "cache_size": cache_size}
    return load_problem(
        document | {"objective": objective, "constraints": constraints, "solver": solver}
    )


def holding(*files):
    return {"site": ["a"] * len(files), "file": list(files), "probability": [1] * len(files)}


def log_of(path, rows):
    lines = [f"{1_700_000_000 + 60 * minute},u,a,{row}" for minute, row in enumerate(rows)]
    path.write_text("\n".join(["time,user,site,file,size,bytes", *lines]))
    return {"log": str(path), "learning": {"half_life_days": "never"}}


def test_bytes_is_the_share_of_requested_bytes_for_the_network_and_each_user():
    figures = evaluate(problem(metric="bytes"), holding("medium"))

    assert figures.network_utility == pytest.approx(12 / 30)
    assert figures.min_user_utility == pytest.approx(4 / 16)


def test_without_sizes_bytes_equals_hit():
    figures = evaluate(problem(DEMAND | {"catalog": None}, metric="bytes"), holding("medium"))

    assert figures.network_utility == pytest.approx(3 / 10)


@pytest.mark.parametrize("cache_size", ["1 MB", 2])
def test_a_request_weighs_what_it_receives_and_a_fill_the_whole_size(tmp_path, cache_size):
    # The four parts of the film are one request.
    demand = log_of(tmp_path / "log.csv", ["film,1000,100"] * 4 + ["page,200,200"] * 3)
    priced = problem(demand, cache_size, metric="bytes", fill_price=0.5, requests_per_fill=4)

    assert evaluate(priced, holding("film")).network_utility == pytest.approx(0.4)
    assert evaluate(priced, holding("film")).objective == pytest.approx(0.4 - 0.5)
    assert solve(priced).contents("a") == ["page"]


@pytest.mark.parametrize("method", ["auto", "local_popularity", "popularity_optimized"])
@pytest.mark.parametrize(
    ("metric", "utility", "cost"), [("hit", 9 / 10, 3 / 10), ("bytes", 18 / 30, 7.5 / 30)]
)
def test_only_files_that_repay_their_fill_are_fetched(method, metric, utility, cost):
    priced = problem(metric=metric, fill_price=1.5, solver={"method": method})

    policy = solve(priced)

    summary = policy.summary
    assert policy.contents("a") == ["small", "medium"]
    assert summary.network_utility == pytest.approx(utility)
    for net in (summary, summary.placed, summary.baselines.global_popularity):
        assert net.objective == pytest.approx(utility - cost)
    assert evaluate(priced, holding("small", "medium")).objective == pytest.approx(utility - cost)


def test_a_held_file_costs_nothing():
    current = {"current": {"site": ["a"], "file": ["large"]}}

    policy = solve(problem(metric="hit", fill_price=7, constraints=current))

    assert policy.contents("a") == ["large"]
    assert policy.summary.objective == pytest.approx(0.1)


@pytest.mark.parametrize("fairness_weight", [0, 0.5])
@pytest.mark.parametrize("pins", [[], ["large"]])
def test_an_objective_of_zero_or_less_is_still_proven_optimal(pins, fairness_weight):
    pinned = {"pinned": {"site": ["a"], "file": pins}} if pins else None

    summary = solve(
        problem(metric="hit", fill_price=20, fairness_weight=fairness_weight, constraints=pinned)
    ).summary

    assert summary.objective == pytest.approx(len(pins) * (0.1 * (1 - fairness_weight) - 2))
    assert summary.termination == "optimal"
    assert -1e-12 <= summary.gap <= 1e-3


def test_weights_that_are_not_counts_need_the_number_of_requests():
    shares = DEMAND | {"activity": [0.8, 0.2]}

    with pytest.raises(InputError, match="requests_per_fill"):
        problem(shares, metric="hit", fill_price=1)
    priced = problem(shares, metric="hit", fill_price=1, requests_per_fill=100)
    assert evaluate(priced, holding("small")).objective == pytest.approx(0.6 - 0.01)


def test_a_price_is_refused_with_a_radio_metric():
    document = {
        "network": {"layout": "hexagonal", "cell_radius_m": 40},
        "demand": DEMAND,
        "cache_size": 1,
    }

    with pytest.raises(InputError, match="`hit` or `bytes`"):
        load_problem(document | {"objective": {"fill_price": 0.1}})


@pytest.mark.parametrize("method", ["algorithm1", "femtocaching", "femtocaching_preferences"])
def test_a_method_that_cannot_weigh_the_price_refuses_it(method):
    with pytest.raises(InputError, match="use `auto`"):
        problem(metric="hit", fill_price=0.1, solver={"method": method})
