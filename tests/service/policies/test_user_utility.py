from uuid import uuid4

import numpy as np
from sqlalchemy import select

from cellcache.service.db.rows.archives import ArchiveRow
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.inputs.erasure import erase_demands
from cellcache.service.policies.user_utility import save_user_utility


def test_a_job_that_ends_after_its_demand_was_erased_keeps_nothing_of_its_users(store):
    kept, erased = uuid4(), uuid4()
    rows = [
        DemandVersionRow(id=each, warnings=[], columns={}, summary={}) for each in (kept, erased)
    ]
    store(lambda session: session.add_all(rows))
    job_ids = [store.new_job(demand_version_id=each) for each in (kept, erased)]

    store(erase_demands, DemandVersionRow.id == erased, "test", "demands")
    for job_id in job_ids:
        store(save_user_utility, job_id, ["someone"], np.ones(1))

    owners = store(lambda session: session.scalars(select(ArchiveRow.demand_version_id)).all())
    assert owners == [kept]
