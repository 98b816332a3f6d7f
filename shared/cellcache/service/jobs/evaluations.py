"""Jobs that evaluate a stored policy, or a given table of probabilities, on a problem."""

from dataclasses import dataclass
from uuid import UUID

import numpy as np
from sqlalchemy.orm import Session

from cellcache.arrays import Sparse
from cellcache.demand.indexing import indices_of, take_ids
from cellcache.errors import InputError, count_of, quote_some
from cellcache.planning.earlier_policy import EarlierPolicy
from cellcache.planning.given_policy import read_given
from cellcache.planning.problem import Problem
from cellcache.readers.read import TableReader
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import Notice
from cellcache.schemas.evaluation import EvaluationDocument, EvaluationSettings
from cellcache.schemas.objective import Objective
from cellcache.schemas.reactive import ReactiveSettings
from cellcache.schemas.stored import StoredPolicy
from cellcache.service.inputs.sites import read_site_index
from cellcache.service.inputs.versions import as_bad_input
from cellcache.service.jobs.problems import JobInputs, dump_settings
from cellcache.service.jobs.records import outline_settings
from cellcache.service.policies.queries import read_earlier_policy, read_policy

_PINNED_TIER_ONLY = Notice(
    code="pinned_tier_only",
    message="With `reactive`, the figures cover only the pinned tier, and neither the prefill nor "
    "what the reactive tier serves. Run a replay to judge the whole cache.",
)


@dataclass(frozen=True, eq=False)
class PolicyMatrices:
    """The policy to evaluate, as matrices over the problem's sites and files."""

    probabilities: Sparse
    placement: Sparse | None
    warnings: tuple[Notice, ...]
    """The problem's warnings, then the policy's."""


def queue_evaluation(
    session: Session, job_id: UUID, given: EvaluationDocument, files: FileResolver
) -> None:
    """Validate and queue an evaluation. What it leaves out is taken from the stored policy."""
    network_id = demand_id = None
    if given.policy_id is not None:
        with as_bad_input("policy_id"):
            policy = read_policy(session, given.policy_id)
        given = _with_defaults_from(policy, given)
        network_id, demand_id = policy.network.id, policy.demand.id
    network = network_id if given.network is None else given.network
    demand = demand_id if given.demand is None else given.demand
    assert demand is not None
    inputs = JobInputs.resolve(session, network, demand, files)
    given = given.for_layout(inputs.layout)
    document = dump_settings(given, EvaluationSettings)
    inputs.queue(
        session,
        job_id,
        "evaluation",
        document=document,
        outline=outline_settings(given) | {"policy_id": document["policy_id"]},
        time_limit_s=given.solver.time_limit_s,
        warnings=read_matrices(session, inputs, inputs.assemble(given), given).warnings,
    )


def read_matrices(
    session: Session, inputs: JobInputs, problem: Problem, settings: EvaluationSettings
) -> PolicyMatrices:
    warnings = problem.warnings + (() if problem.reactive is None else (_PINNED_TIER_ONLY,))
    if settings.probabilities is not None:
        given = read_given(problem, settings.probabilities, TableReader("", inputs.files))
        return PolicyMatrices(given.probabilities, None, (*warnings, *given.warnings))
    assert settings.policy_id is not None
    sites = read_site_index(session, inputs.network_id)
    stored = read_earlier_policy(session, settings.policy_id, sites)
    if len(stored.unknown_sites) == len(sites.ids):
        raise InputError("network", f"has none of the sites of policy {settings.policy_id}")
    return PolicyMatrices(*stored.matrices(problem), (*warnings, *_warnings(stored, problem)))


def _with_defaults_from(policy: StoredPolicy, given: EvaluationDocument) -> EvaluationDocument:
    reactive = policy.settings.get("reactive")
    own = {
        "cache_size": policy.settings["cache_size"],
        "objective": Objective.model_validate(policy.settings["objective"]),
        "reactive": reactive and ReactiveSettings.model_validate(reactive),
    }
    return given.model_copy(update={key: own[key] for key in own.keys() - given.model_fields_set})


def _warnings(stored: EarlierPolicy, problem: Problem) -> list[Notice]:
    warnings = []
    if (violation := stored.violation(problem)) is not None:
        warnings.append(Notice(code="policy_misfit", message=f"The policy {violation}."))
    cached = list(dict.fromkeys(stored.probabilities["file"]))
    if unknown := take_ids(cached, np.flatnonzero(indices_of(cached, problem.demand.file_ids) < 0)):
        message = (
            f"The policy caches {count_of(len(unknown), 'file')} that the demand doesn't have, "
            f"and which therefore add no utility: {quote_some(unknown)}."
        )
        warnings.append(Notice(code="unknown_files", message=message))
    return warnings
