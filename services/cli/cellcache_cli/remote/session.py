"""One command's session with a service: its client, its output as text or JSON, its exit status."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from itertools import islice

import typer
from pydantic import BaseModel

from cellcache.client import Client, Job, JobFailedError, ServiceError, UnreachableError
from cellcache.errors import CellcacheError
from cellcache_cli.display import echo, progress_bar, show_warnings
from cellcache_cli.remote import views

# Exit statuses differ by cause, so that a script can tell whether to try again.
JOB_FAILED = 1
REFUSED = 2
UNAVAILABLE = 3

# A job survives a restart of the service, so the wait for it should too.
_WAITING_RETRY_S = 300


@contextmanager
def connect(url: str | None, key: str | None, retry_s: float, as_json: bool) -> Iterator["Remote"]:
    """Yield a `Remote`. An error in the block is printed, and sets the exit status."""
    try:
        remote = Remote(url, key, retry_s, as_json)
        with remote.client:
            yield remote
    except CellcacheError as error:
        echo(f"Error: {error}", stderr=True)
        if isinstance(error, ServiceError) and error.status == HTTPStatus.UNAUTHORIZED:
            echo("Give a key in CELLCACHE_KEY, or with --key.", stderr=True)
        raise typer.Exit(_exit_status(error)) from None


def _exit_status(error: CellcacheError) -> int:
    if isinstance(error, JobFailedError):
        return JOB_FAILED
    if isinstance(error, ServiceError):
        is_transient = error.status >= 500 or error.status == HTTPStatus.TOO_MANY_REQUESTS
        return UNAVAILABLE if is_transient else REFUSED
    return UNAVAILABLE if isinstance(error, UnreachableError) else REFUSED


class Remote:
    """A client, and methods that print its answers in the format that the user chose."""

    def __init__(self, url: str | None, key: str | None, retry_s: float, as_json: bool) -> None:
        self.client = Client(url, key, retry_s=retry_s)
        self.as_json = as_json
        self._waiting_client = partial(Client, url, key, retry_s=max(retry_s, _WAITING_RETRY_S))

    def store(
        self, put: Callable[..., BaseModel], name: str, document: object, key: str | None
    ) -> None:
        """Upload an input by the client's method `put`, with an idempotency `key`, and show it."""
        with progress_bar("sending"):
            stored = put(name, document, idempotency_key=key)
        self.show(stored)

    def show(self, answer: BaseModel) -> None:
        if self.as_json:
            _print_json(answer.model_dump(mode="json"))
        else:
            views.show_details(answer)

    def show_list(self, answers: Iterable[BaseModel], limit: int, if_empty: str) -> None:
        found = list(islice(answers, limit + 1))
        if self.as_json:
            _print_json([answer.model_dump(mode="json") for answer in found[:limit]])
        elif found:
            views.show_list(found[:limit])
        else:
            echo(if_empty)
        if len(found) > limit:
            echo(f"These are the newest {limit:,}. Raise --limit for more.", stderr=True)

    def confirm(self, sentence: str, **facts: str) -> None:
        """Confirm a call that returns no document: `facts` in JSON, else `sentence`."""
        if self.as_json:
            _print_json(facts)
        else:
            echo(sentence)

    def show_accepted(self, job: Job, *, wait: bool) -> None:
        if wait:
            echo(f"Job {job.id} is {job.status}.", stderr=True)
            self.follow(job)
        elif self.as_json:
            self.show(job)
        else:
            show_warnings(job.warnings)
            echo(f"Job {job.id} is {job.status}.")
            echo(f"Follow it with: cellcache jobs wait {job.id}")

    def follow(self, job: Job) -> None:
        """Show the job's progress until it ends, and then its result."""
        try:
            with self._waiting_client() as client, progress_bar(job.progress.stage) as on_progress:
                ended = client.wait(job.id, on_progress=on_progress)
        except JobFailedError as error:
            if self.as_json:
                self.show_job(error.job)
            raise
        except KeyboardInterrupt:
            echo(f"The job goes on. End it with: cellcache jobs cancel {job.id}", stderr=True)
            raise
        self.show_job(ended)

    def show_job(self, job: Job) -> None:
        """Show a job with its policy, table or report. In JSON, that is under the key `result`."""
        result = self._result_of(job)
        if self.as_json:
            dumped = None if result is None else result.model_dump(mode="json")
            _print_json(job.model_dump(mode="json") | {"result": dumped})
        else:
            views.show_job(job, result)

    def _result_of(self, job: Job) -> BaseModel | None:
        if job.policy_id is not None:
            return self.client.get_policy(job.policy_id)
        if job.kind == "study":
            return self.client.get_study(job.id)
        if job.kind == "replay" and job.status == "succeeded":
            return self.client.get_replay(job.id)
        if job.kind == "evaluation" and job.status == "succeeded":
            return self.client.get_evaluation(job.id)
        return None


def _print_json(value: object) -> None:
    """Print ASCII only, so that control characters in a name can't affect the terminal."""
    print(json.dumps(value, indent=2))
