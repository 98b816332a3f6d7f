"""A command's client, and its output as text or as JSON. Its imports come late, for `--help`."""

import json
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import BaseModel

    from cellcache.client import Job

# A job outlives a restart of the service, and so should the wait for it.
_WAITING_RETRY_S = 300


class Remote:
    def __init__(self, url: str | None, key: str | None, retry_s: float, as_json: bool) -> None:
        from cellcache.client import Client

        self.client = Client(url, key, retry_s=retry_s)
        self.as_json = as_json
        self._open_patient = partial(Client, url, key, retry_s=max(retry_s, _WAITING_RETRY_S))

    def close(self) -> None:
        self.client.close()

    def show(self, answer: "BaseModel") -> None:
        from cellcache_cli.remote.views import show_details

        if self.as_json:
            _print_json(answer.model_dump(mode="json"))
        else:
            show_details(answer)

    def show_list(self, answers: Iterable["BaseModel"], limit: int, if_empty: str) -> None:
        from cellcache_cli.display import say
        from cellcache_cli.remote.lists import show_list

        found = list(islice(answers, limit + 1))
        if self.as_json:
            _print_json([answer.model_dump(mode="json") for answer in found[:limit]])
        elif found:
            show_list(found[:limit])
        else:
            say(if_empty)
        if len(found) > limit:
            say(f"These are the newest {limit:,}. Raise --limit for more.", stderr=True)

    def confirm(self, sentence: str, **facts: str) -> None:
        """For a command whose call has no answer to show."""
        from cellcache_cli.display import say

        if self.as_json:
            _print_json(facts)
        else:
            say(sentence)

    def show_accepted(self, job: "Job", *, wait: bool) -> None:
        from cellcache_cli.display import say, show_warnings

        if wait:
            say(f"Job {job.id} is {job.status}.", stderr=True)
            self.follow(job)
        elif self.as_json:
            self.show(job)
        else:
            show_warnings(job.warnings)
            say(f"Job {job.id} is {job.status}.")
            say(f"Follow it with: cellcache jobs wait {job.id}")

    def follow(self, job: "Job") -> None:
        """Show its progress, and then its result."""
        from cellcache.client import JobFailedError
        from cellcache_cli.display import progress_bar, say

        try:
            with self._open_patient() as client, progress_bar(job.progress.stage) as on_progress:
                ended = client.wait(job.id, on_progress=on_progress)
        except JobFailedError as error:
            if self.as_json:
                self.show_job(error.job)
            raise
        except KeyboardInterrupt:
            say(f"The job goes on. End it with: cellcache jobs cancel {job.id}", stderr=True)
            raise
        self.show_job(ended)

    def show_job(self, job: "Job") -> None:
        """With what it has made, which in JSON is the job's `result`."""
        from cellcache_cli.remote.views import show_job

        result = self._result_of(job)
        if self.as_json:
            made = None if result is None else result.model_dump(mode="json")
            _print_json(job.model_dump(mode="json") | {"result": made})
        else:
            show_job(job, result)

    def _result_of(self, job: "Job") -> "BaseModel | None":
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
    """In ASCII, so that a terminal acts on no name's control characters."""
    print(json.dumps(value, indent=2))
