import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from cellcache.demand.statistics import fit_zipf, mean_similarity, ranked_locality, zipf
from cellcache.demand.synthesis.algorithm2 import algorithm2
from cellcache.demand.synthesis.generate import paper_demand
from cellcache.demand.synthesis.sparse import sparse_demand
from cellcache.errors import InputError
from cellcache.schemas.generation import PaperPreset, TownPreset

CELLS = list("0123456")
ROAD = np.column_stack([np.arange(40) * 100.0, np.zeros(40)])


def locations_of(demand):
    return csr_array((demand.visits.share, (demand.visits.user, demand.visits.site)))


def on_the_road(sites=40, **settings):
    return sparse_demand(TownPreset(**settings), list(map(str, range(sites))), ROAD[:sites])


@given(
    users=st.integers(1, 30),
    files=st.integers(1, 30),
    theta=st.floats(0, 1),
    popularity_skew=st.floats(0, 20),
    activity_skew=st.floats(0, 20),
    clusters=st.none() | st.integers(1, 4),
    seed=st.integers(0, 1000),
)
def test_rows_add_up_to_one_and_average_to_the_popularity(clusters, **settings):
    preset = PaperPreset(**settings, clusters=clusters and min(clusters, settings["users"]))
    demand = paper_demand(preset, CELLS)
    rows = demand.profiles.toarray()
    assert rows.min() >= 0
    assert rows.sum(axis=1) == pytest.approx(1, abs=1e-9)
    popularity = zipf(preset.files, preset.popularity_skew)
    assert demand.activity @ rows == pytest.approx(popularity, abs=1e-9)


def test_idle_users_and_unwanted_files_keep_both_sums():
    popularity, activity = np.array([0.7, 0, 0.3]), np.array([0, 0.5, 0, 0.5])
    for seed in range(8):
        rows = algorithm2(popularity, activity, np.random.default_rng(seed))(0.3)
        assert rows.sum(axis=1) == pytest.approx(1, abs=1e-9)
        assert activity @ rows == pytest.approx(popularity, abs=1e-9)


def test_at_theta_one_every_user_wants_what_is_popular():
    rows = paper_demand(PaperPreset(theta=1), CELLS).profiles.toarray()
    assert rows == pytest.approx(np.tile(zipf(100, 0.6), (50, 1)), abs=1e-9)


def test_similarity_rises_with_theta():
    demands = [paper_demand(PaperPreset(theta=theta), CELLS) for theta in np.linspace(0, 1, 6)]
    assert (np.diff([mean_similarity(demand.profiles) for demand in demands]) > 0).all()


@pytest.mark.parametrize("target", [0.06, 0.2, 0.5, 0.84, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_target_similarity_is_met(target, seed):
    demand = paper_demand(PaperPreset(similarity=target, seed=seed), CELLS)
    assert mean_similarity(demand.profiles) == pytest.approx(target, abs=0.02)


def test_a_similarity_out_of_reach_is_refused_with_the_range():
    with pytest.raises(InputError, match=r"similarities from 0\.06\d to 1\.000"):
        paper_demand(PaperPreset(similarity=0), CELLS)


def test_a_cluster_shares_its_locations_and_most_of_its_preferences():
    demand = paper_demand(PaperPreset(clusters=5, theta=0.95), CELLS)
    locations, cluster = np.unique(locations_of(demand).toarray(), axis=0, return_inverse=True)
    assert len(locations) == 5
    within = [mean_similarity(demand.profiles[cluster == number]) for number in range(5)]
    assert min(within) > 2 * mean_similarity(demand.profiles)


def test_changing_the_preferences_leaves_users_where_they_were():
    one, other = (paper_demand(PaperPreset(theta=t, locality_skew=2), CELLS) for t in (0, 0.7))
    assert np.array_equal(locations_of(one).toarray(), locations_of(other).toarray())
    assert ranked_locality(locations_of(one)) == pytest.approx(zipf(7, 2))


@pytest.mark.parametrize(
    "settings",
    [
        {"files": 500},
        {"files": 50, "popularity_skew": 20},
        {"files": 3, "files_per_user": 2, "sites": 1},
    ],
)
def test_every_sparse_user_has_exactly_so_many_distinct_files_and_sites(settings):
    demand = on_the_road(users=300, **settings)
    preferences, locations = demand.profiles.toarray(), locations_of(demand).toarray()
    assert ((preferences > 0).sum(axis=1) == settings.get("files_per_user", 50)).all()
    assert ((locations > 0).sum(axis=1) == min(4, settings.get("sites", 40))).all()
    assert preferences.sum(axis=1) == pytest.approx(1)
    assert locations.sum(axis=1) == pytest.approx(1)


def test_sparse_users_stay_near_home():
    locations = locations_of(on_the_road(users=300))
    homes = locations.argmax(axis=1)
    assert np.abs(locations.tocoo().col - homes[locations.tocoo().row]).max() <= 7


def test_sparse_demand_follows_the_laws_it_was_given():
    demand = on_the_road(users=20_000, files=2000, files_per_user=5, taste_share=0)
    assert fit_zipf(demand.profiles.sum(axis=0)).skew == pytest.approx(0.8, abs=0.03)
    assert fit_zipf(demand.activity).skew == pytest.approx(0.4)


def test_districts_make_popularity_differ_from_site_to_site():
    def similarity_of_sites(district_share):
        demand = on_the_road(users=8000, files=300, files_per_user=5, district_share=district_share)
        return mean_similarity((locations_of(demand).T @ demand.profiles).tocsr())

    assert similarity_of_sites(0) > 0.9 > 0.7 > similarity_of_sites(1)


def test_the_seed_fixes_sparse_demand():
    first, again, other = (on_the_road(users=50, seed=seed).profiles for seed in (1, 1, 2))
    assert (first != again).nnz == 0
    assert (first != other).nnz > 0
