from dataclasses import replace
from uuid import uuid4

import pytest

from cellcache.readers.sources import local_files
from cellcache.service.inputs.storage import load_demand, save_demand
from tests.support.documents import demand_of


@pytest.mark.parametrize(("catalog", "scale"), [(None, 1e6), ({"file": ["a"], "size": [7]}, 1)])
def test_a_heading_that_the_first_format_lost_is_found_in_an_earlier_version(
    store, tmp_path, catalog, scale
):
    (tmp_path / "mb.csv").write_text("file,size_mb\na,5\n")
    log, files = {"time": ["2026-05-01"], "site": ["n"], "file": ["a"]}, local_files(tmp_path)
    store(save_demand, uuid4(), "town", demand_of(files, log=log, catalog="mb.csv"))
    later = demand_of(files, log=log, catalog=catalog or "mb.csv")
    later = replace(later, history=replace(later.history, rules=None), columns={}, bytes_per_size=1)
    store(save_demand, later_id := uuid4(), "town", later)
    assert store(load_demand, later_id).bytes_per_size == scale
