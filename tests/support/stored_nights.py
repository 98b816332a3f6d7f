"""Networks, schedules and policies written directly to a database, with no service running."""

from uuid import uuid4

from sqlalchemy import text

from cellcache.demand.build import build_demand
from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.readers.sources import no_files
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.schedules import ScheduleDocument
from cellcache.service.db.models import PolicyRow, PolicySiteRow
from cellcache.service.inputs.storage import save_demand, save_network
from cellcache.service.nightly import activations, schedules
from cellcache.service.policies.storage import SitePlacement
from tests.support.nights import SITE_IDS, demand_document, network_document

NAME = "town"


def execute(store, statement, **values):
    def run(session):
        result = session.execute(text(statement), values)
        return result.scalars().all() if result.returns_rows else None

    return store(run)


def store_inputs(store, name=NAME):
    """Store a network and a demand, and return their ids as the fields of a job."""
    network = build_network(parse(NetworkDocument, network_document()), no_files)
    demand = build_demand(parse(DemandDocument, demand_document()), no_files)
    ids = {"network_version_id": uuid4(), "demand_version_id": uuid4()}
    store(save_network, ids["network_version_id"], name, network)
    store(save_demand, ids["demand_version_id"], name, demand)
    return ids


def store_schedule(store, name=NAME, **keys):
    given = {"cron": "30 2 * * *", "network": NAME, "demand": NAME, "activate": True} | keys
    store(schedules.save_schedule, "test", name, parse(ScheduleDocument, given), "catalog")
    return store(schedules.find_schedule, name)


def end_job(store, job_id, state="succeeded"):
    ending = "UPDATE jobs SET state = :state, finished_at = now() WHERE id = :id"
    execute(store, ending, state=state, id=job_id)


def store_policy(store, job_id):
    """End the job with a policy that leaves every cache empty."""

    def write(session):
        policy = PolicyRow(job_id=job_id, method="auto", metric="rate", summary={})
        session.add(policy)
        session.flush()
        parts = dict.fromkeys(("probabilities", "placement"), SitePlacement(files=[]).pack())
        for number, site in enumerate(SITE_IDS):
            session.add(
                PolicySiteRow(policy_id=policy.id, site_number=number, site_id=site, **parts)
            )
        return policy.id

    end_job(store, job_id)
    return store(write)


def activate(store, policy_id):
    store(
        activations.activate, store.settings, activations.ActivationCommand(NAME, "test"), policy_id
    )


def roll_back(store):
    store(activations.roll_back, store.settings, activations.ActivationCommand(NAME, "test"))
