"""Problems and helpers for tests of the service, the worker and the API."""

import json
from contextlib import closing
from uuid import uuid4

import pytest

from cellcache.service.db.database import Database
from cellcache.service.jobs import queue, records
from tests.support.data import CASES


def case(name, **changes):
    return json.loads((CASES / f"{name}.json").read_text()) | changes


def quick_problem(**changes):
    return case("two-cells", objective={"fairness_weight": 0}) | changes


def slow_problem():
    """A job that runs until it is cancelled: Algorithm 1 takes minutes, and reports every step."""
    return case("paper", solver={"method": "algorithm1", "tolerance": 1e-300})


def unique_name():
    return f"n{uuid4().hex[:12]}"


def problem_in(response, status):
    """Check an error's status and its RFC 9457 form, and return its body."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    assert body["title"]
    return body


class Store:
    """Calls functions that take a database session, each in a transaction of its own."""

    def __init__(self, settings, database):
        self.settings = settings
        self.database = database

    def __call__(self, function, *arguments, **options):
        with self.database.transaction() as session:
            return function(session, *arguments, **options)

    def new_job(self, **fields):
        job = records.NewJob(**{"kind": "solve", "settings": {}, "time_limit_s": 600} | fields)
        self(records.create_job, job)
        return job.id

    def claim(self, job_id, lease_s=60, worker="worker"):
        return self(queue.claim_job, job_id, worker, lease_s)

    def job(self, job_id):
        return self(records.read_job, job_id)


@pytest.fixture
def store(settings):
    """Import it into a conftest.py to use it."""
    quick = settings.model_copy(update={"heartbeat_s": 0.02})
    with closing(Database(quick)) as database:
        yield Store(quick, database)
