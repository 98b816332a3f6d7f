"""Storing a job's problem, and building the same problem again from what was stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.demand.demand import Demand
from cellcache.documents import parse
from cellcache.network.network import Network
from cellcache.planning.load import assemble
from cellcache.planning.problem import Problem
from cellcache.readers.sources import FileResolver
from cellcache.schemas.problem import ProblemSettings
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.inputs.network_documents import load_network
from cellcache.service.inputs.storage import load_demand
from cellcache.service.jobs.job_inputs import load_job_inputs, save_job_inputs

_SETTINGS_KEYS = set(ProblemSettings.model_fields)


@dataclass(frozen=True, eq=False)
class JobParts:
    """What a job was accepted with."""

    network: Network
    demand: Demand
    document: Any
    """Without network and demand, and not yet parsed."""
    files: FileResolver


def outline_settings(document: ProblemSettings) -> dict[str, Any]:
    """The settings as a job shows them: of a table or a list, only the number of rows."""
    outline = document.model_dump(mode="json", include=_SETTINGS_KEYS - {"constraints"})
    constraints = {
        key: _outline(value) for key, value in document.constraints if value or value == 0
    }
    return outline | {"constraints": constraints}


def save_problem_settings(
    session: Session, job_id: UUID, document: ProblemSettings, files: Mapping[str, Path]
) -> None:
    """Defaults are written out, so that a later version's can't change what the job means."""
    data = document.model_dump(mode="json", include=_SETTINGS_KEYS)
    save_job_inputs(session, job_id, data, files)


def load_job_parts(session: Session, job_id: UUID, folder: Path) -> JobParts:
    """The document's files are written into `folder`."""
    job = session.get_one(JobRow, job_id)
    network = load_network(session, job.network_version_id)
    demand = load_demand(session, job.demand_version_id)
    return JobParts(network, demand, *load_job_inputs(session, job_id, folder))


def load_job_problem(session: Session, job_id: UUID) -> Problem:
    with TemporaryDirectory(prefix="cellcache-") as folder:
        parts = load_job_parts(session, job_id, Path(folder))
        settings = parse(ProblemSettings, parts.document)
        return assemble(parts.network, parts.demand, settings, parts.files)


def _outline(value: object) -> object:
    if isinstance(value, dict):
        return {"rows": len(next(iter(value.values())))}
    return {"rows": len(value)} if isinstance(value, list) else value
