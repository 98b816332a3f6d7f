"""The policy that an evaluation names, as matrices over its problem's sites and files."""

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
from cellcache.schemas.evaluation import EvaluationSettings
from cellcache.service.inputs.sites import read_masts
from cellcache.service.policies.earlier import read_earlier_policy


@dataclass(frozen=True, eq=False)
class PolicyToValue:
    probabilities: Sparse
    placement: Sparse | None
    warnings: tuple[Notice, ...]
    """The problem's too."""


def policy_to_value(
    session: Session,
    problem: Problem,
    network_version_id: UUID,
    settings: EvaluationSettings,
    files: FileResolver,
) -> PolicyToValue:
    if settings.probabilities is not None:
        given = read_given(problem, settings.probabilities, TableReader("", files))
        return PolicyToValue(given.probabilities, None, (*problem.warnings, *given.warnings))
    assert settings.policy_id is not None
    masts = read_masts(session, network_version_id)
    stored = read_earlier_policy(session, settings.policy_id, masts)
    if len(stored.unknown_sites) == len(masts.ids):
        raise InputError("network", f"has none of the sites of policy {settings.policy_id}")
    return PolicyToValue(*stored.matrices(problem), (*problem.warnings, *_doubts(stored, problem)))


def _doubts(stored: EarlierPolicy, problem: Problem) -> list[Notice]:
    doubts = []
    if (misfit := stored.violation(problem)) is not None:
        doubts.append(Notice(code="policy_misfit", message=f"The policy {misfit}."))
    cached = list(dict.fromkeys(stored.probabilities["file"]))
    if unknown := take_ids(cached, np.flatnonzero(indices_of(cached, problem.demand.file_ids) < 0)):
        message = (
            f"The policy caches {count_of(len(unknown), 'file')} that the demand doesn't have, "
            f"and that so earn nothing: {quote_some(unknown)}."
        )
        doubts.append(Notice(code="unknown_files", message=message))
    return doubts
