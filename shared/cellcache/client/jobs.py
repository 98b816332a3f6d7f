"""Calls that submit jobs, follow them, and fetch what studies found."""

import math
import time
from collections.abc import Callable, Iterator
from uuid import UUID

from cellcache.client.connection import Connection, step
from cellcache.client.errors import JobFailedError
from cellcache.client.uploads import DocumentSource
from cellcache.schemas.evaluation import Evaluation, EvaluationDocument
from cellcache.schemas.jobs import Job, JobStatus
from cellcache.schemas.policy import Progress
from cellcache.schemas.problem import ProblemDocument
from cellcache.schemas.replay import ReplayDocument, ReplayReport
from cellcache.schemas.stored import Page
from cellcache.schemas.study import Study, StudyDocument

# Proxies commonly cut a connection after 30 s of silence.
_LONGEST_POLL_S = 20
_WATCHED_POLL_S = 0.5


class JobCalls(Connection):
    def submit_job(self, problem: DocumentSource, *, idempotency_key: str | None = None) -> Job:
        """Queue a problem to be solved. The files that it names are uploaded with it."""
        return self._upload(Job, "POST", "/v1/jobs", (problem, ProblemDocument), idempotency_key)

    def submit_study(self, study: DocumentSource, *, idempotency_key: str | None = None) -> Job:
        """Queue a problem with lists of `methods`, `fairness_weights` or `cache_sizes`."""
        return self._upload(Job, "POST", "/v1/studies", (study, StudyDocument), idempotency_key)

    def submit_replay(self, replay: DocumentSource, *, idempotency_key: str | None = None) -> Job:
        """Queue a problem whose demand is a log, perhaps with `split` and `refresh_days`."""
        return self._upload(Job, "POST", "/v1/replays", (replay, ReplayDocument), idempotency_key)

    def submit_evaluation(
        self, evaluation: DocumentSource, *, idempotency_key: str | None = None
    ) -> Job:
        """Queue a problem with the `policy_id` or the `probabilities` to value on it."""
        document = (evaluation, EvaluationDocument)
        return self._upload(Job, "POST", "/v1/evaluations", document, idempotency_key)

    def wait(
        self,
        job_id: UUID | str,
        *,
        timeout_s: float | None = None,
        on_progress: Callable[[Progress], object] | None = None,
    ) -> Job:
        """The job, once it has succeeded. `JobFailedError` if it ends otherwise.

        After `timeout_s` comes a `TimeoutError`, and the job goes on.
        """
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        poll_s = min(_WATCHED_POLL_S if on_progress else _LONGEST_POLL_S, self._timeout_s / 2)
        while True:
            wait_s = max(0, min(poll_s, deadline - time.monotonic()))
            job = self._get(Job, f"/v1/jobs/{step(job_id)}", wait=f"{wait_s:.3f}")
            if on_progress is not None:
                on_progress(job.progress)
            if job.status == "succeeded":
                return job
            if job.has_ended:
                raise JobFailedError(job)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"Job {job.id} is still {job.status} after {timeout_s:g} s.")

    def get_job(self, job_id: UUID | str) -> Job:
        return self._get(Job, f"/v1/jobs/{step(job_id)}")

    def list_jobs(
        self,
        *,
        status: JobStatus | None = None,
        kind: str | None = None,
        network: str | None = None,
    ) -> Iterator[Job]:
        """Newest first."""
        return self._list(Page[Job], "/v1/jobs", status=status, kind=kind, network=network)

    def cancel_job(self, job_id: UUID | str) -> Job:
        """A queued job ends now, and a running one within seconds."""
        return self._call(Job, "POST", f"/v1/jobs/{step(job_id)}/cancel")

    def get_study(self, job_id: UUID | str) -> Study:
        """The table, as far as it is filled."""
        return self._get(Study, f"/v1/studies/{step(job_id)}")

    def get_replay(self, job_id: UUID | str) -> ReplayReport:
        return self._get(ReplayReport, f"/v1/replays/{step(job_id)}")

    def get_evaluation(self, job_id: UUID | str) -> Evaluation:
        return self._get(Evaluation, f"/v1/evaluations/{step(job_id)}")
