"""The exceptions that the client raises."""

from cellcache.errors import CellcacheError
from cellcache.schemas.jobs import Job
from cellcache.schemas.problem_details import ProblemDetails


class ServiceError(CellcacheError):
    """The service refused the request, or failed to carry it out. The message is its own."""

    def __init__(self, problem: ProblemDetails) -> None:
        super().__init__(problem)
        self.message = problem.detail
        self.status = problem.status
        self.code = problem.code
        self.place = problem.place
        self.request_id = problem.request_id

    def __str__(self) -> str:
        return self.message


class UnreachableError(CellcacheError):
    """No answer came, even after retrying. The request may still have been carried out."""


class JobFailedError(CellcacheError):
    """The job that was waited for has failed, or was cancelled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        if self.job.error is None:
            return f"Job {self.job.id} was {self.job.status}."
        return f"Job {self.job.id} failed: {self.job.error.message}"
