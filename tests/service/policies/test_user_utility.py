from uuid import uuid4

import numpy as np
from sqlalchemy import select

from cellcache.service.db.models import ArchiveRow, DemandVersionRow
from cellcache.service.inputs.erasure import erase_inline_demand
from cellcache.service.policies.storage import save_user_utility


def test_a_job_that_ends_after_its_demand_was_erased_keeps_nothing_of_its_users(store):
    kept, erased = uuid4(), uuid4()
    rows = [
        DemandVersionRow(id=each, warnings=[], columns={}, summary={}) for each in (kept, erased)
    ]
    store(lambda session: session.add_all(rows))
    job_ids = [store.new_job(demand_version_id=each) for each in (kept, erased)]

    store(erase_inline_demand, "test", job_ids[1], store.job(job_ids[1]).demand)
    for job_id in job_ids:
        store(save_user_utility, job_id, ["someone"], np.ones(1))

    owners = store(lambda session: session.scalars(select(ArchiveRow.demand_version_id)).all())
    assert owners == [kept]
