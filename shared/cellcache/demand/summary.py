"""A demand's statistics, and whether per-user data should help, by the paper's Table I."""

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import normalise_rows, sum_to_csr
from cellcache.demand.learning.history import on_grid
from cellcache.demand.statistics import fit_zipf, mean_similarity, ranked_locality
from cellcache.schemas.demand import BackTest, DemandSummary, Outlook
from cellcache.schemas.sizes import SizeUnit

# Rules of thumb for the thresholds that the paper's table leaves open.
_ALIKE = 0.9
_PARTLY_ALIKE = 0.6
_EVEN_ACTIVITY = 0.1
_CLEAR_GAIN = 1.05


def summarize(demand: Demand) -> DemandSummary:
    preferences, locations, activity = _observed(demand)
    popularity, locality = activity @ preferences, ranked_locality(locations)
    similarity, activity_skew = mean_similarity(preferences), fit_zipf(activity).skew
    locations_alike = mean_similarity(locations) >= _ALIKE
    back_test = None if demand.learning is None else demand.learning.back_test
    outlook, reasons = _against_global_popularity(similarity, locations_alike, back_test)
    users_alike = similarity >= _ALIKE and locations_alike and activity_skew <= _EVEN_ACTIVITY
    return DemandSummary(
        users=len(demand.user_ids),
        files=len(demand.file_ids),
        sites=len(np.unique(locations.indices)),
        preferences=preferences.nnz,
        has_sizes=demand.file_sizes is not None,
        size_unit=_size_unit(demand),
        popularity_skew=fit_zipf(popularity[popularity > 0]).skew,
        activity_skew=activity_skew,
        mean_similarity=similarity,
        locality_skew=fit_zipf(locality).skew,
        home_share=float(locality[0]),
        outlook=outlook,
        verdict=" ".join([reasons, *_further_gains(demand, similarity, users_alike)]),
        learning=demand.learning,
        logs=[] if demand.history is None else list(demand.history.logs),
        columns={place: dict(taken) for place, taken in demand.columns.items()},
        warnings=list(demand.warnings),
    )


def _size_unit(demand: Demand) -> SizeUnit:
    if demand.file_sizes is None:
        return "bytes" if demand.logged.has_sizes else "files"
    return "bytes" if demand.sizes_state_unit else "catalog"


def _observed(demand: Demand) -> tuple[Sparse, Sparse, Floats]:
    """Preferences, locations and activity. For a log, these are plain counts, not the forecast."""
    users = len(demand.user_ids)
    if demand.history is None:
        visits, profiles = demand.visits, demand.profiles
        sites = int(visits.site.max()) + 1
        if profiles.shape[0] != users or not np.array_equal(visits.user, visits.profile):
            mix = sum_to_csr(visits.user, visits.profile, visits.share, (users, profiles.shape[0]))
            profiles = mix @ profiles
        locations = sum_to_csr(visits.user, visits.site, visits.share, (users, sites))
        return profiles, locations, demand.activity
    log = on_grid(demand.history.log)
    count = log.count.astype(np.float64)
    preferences = sum_to_csr(log.user, log.file, count, (users, len(log.file_ids)))
    locations = sum_to_csr(log.user, log.place, count, (users, len(log.site_ids)))
    normalise_rows(locations)
    return preferences, locations, normalise_rows(preferences) / count.sum()


def _against_global_popularity(
    similarity: float, locations_alike: bool, back_test: BackTest | None
) -> tuple[Outlook, str]:
    # In a short log users differ by chance alone, so the back-test is better evidence.
    if back_test is not None:
        figures = (
            f"in the back-test it served {back_test.chosen:.1%} of requests, "
            f"against {back_test.global_popularity:.1%}."
        )
        if back_test.chosen > _CLEAR_GAIN * back_test.global_popularity:
            return "likely", f"Data by user is likely to beat global popularity: {figures}"
        return "unlikely", f"Data by user is unlikely to beat global popularity by much: {figures}"
    unlikely = "Data by user is unlikely to beat global popularity on the mean"
    if similarity >= _ALIKE:
        return "unlikely", f"{unlikely}: all users want much the same."
    if locations_alike:
        return "unlikely", f"{unlikely}: tastes differ, but every cell sees the same mix of users."
    if similarity >= _PARTLY_ALIKE:
        return "possible", (
            "Data by user may beat global popularity a little: users keep to their own cells, "
            "but their tastes overlap."
        )
    return "likely", (
        "Data by user is likely to beat global popularity: users want different files, "
        "and keep to their own cells."
    )


def _further_gains(demand: Demand, similarity: float, users_alike: bool) -> list[str]:
    links = (demand.bandwidth_mhz, demand.backhaul_mbps)
    links_differ = any(len(np.unique(values)) > 1 for values in links if values is not None)
    return [
        "Links differ by user as well, so it can also beat each cell's own popularity."
        if links_differ and similarity < _ALIKE
        else "Each cell's own popularity would give the same mean, if neighbours cooperate.",
        "Users are too alike for it to help the worst served."
        if users_alike and not links_differ
        else "Users differ, so with a fairness_weight it can help the worst served.",
    ]
