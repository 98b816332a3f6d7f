"""Only a sudden and lasting change of popularity cuts the log short."""

import numpy as np
import pytest

from cellcache.reactive.change_point import first_row_since_change
from tests.support.caches import inputs_of
from tests.support.workloads import KINDS, workload


def columns_of(kind, seed):
    log = workload(kind, requests=30_000, days=20, seed=seed)
    day = log["time"].dt.epoch("s").to_numpy() / 86_400
    return day - np.floor(day[0]), log["file"].str.slice(1).cast(int).to_numpy()


def change_day(day, file):
    row = first_row_since_change(inputs_of(day, np.zeros_like(file), file))
    return day[row] if row else None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"change"}))
def test_no_change_is_found_where_there_is_none(kind, seed):
    assert change_day(*columns_of(kind, seed)) is None


@pytest.mark.parametrize("when", [12.5, 17.1, 18.6, 19.5])
def test_a_new_catalog_is_found_within_hours(when):
    day, file = columns_of("steady", 0)
    found = change_day(day, np.where(day < when, file, file + file.max() + 1))
    assert np.abs((day < found).sum() - (day < when).sum()) < 0.5 * len(day) / 20


def test_a_flash_crowd_is_no_change():
    day, file = columns_of("steady", 0)
    crowd = np.random.default_rng(0).uniform(18, day[-1], 20_000)
    order = np.argsort(np.append(day, crowd))
    with_crowd = np.append(file, np.full(len(crowd), file.max() + 1))
    assert change_day(np.append(day, crowd)[order], with_crowd[order]) is None


def test_a_change_that_has_passed_is_ignored():
    day, file = columns_of("steady", 0)
    assert change_day(day, np.where((day > 15) & (day < 17), file.max() - file, file)) is None
