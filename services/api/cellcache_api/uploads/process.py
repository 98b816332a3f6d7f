"""An upload process. It runs tasks for the API, one at a time, until the API exits.

Its messages are JSON lines on standard input and output: first a `Setup`, and then a `Reply` to
each `Call`.
"""

import os
import shutil
import signal
import sys
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, get_type_hints

import psutil
from pydantic import BaseModel

from cellcache.logs import configure_logging, log_context
from cellcache.schemas.problem_details import ProblemDetails
from cellcache.service.db.database import Database
from cellcache.settings import Settings
from cellcache_api.http.errors import problem_of
from cellcache_api.uploads import tasks

_MAX_IDLE_MEMORY_BYTES = 600 * 2**20
_NICENESS = 5


class Setup(BaseModel):
    """Sent through the pipe, so that the settings' secrets show in no process list."""

    settings: dict[str, Any]
    upload_folder: Path


class Call(BaseModel):
    task: str
    """The name of a function in `tasks`."""
    argument: Any
    log_fields: dict[str, Any]


class Reply(BaseModel):
    result: Any = None
    problem: ProblemDetails | None = None
    needs_restart: bool
    """The process holds a lot of memory, which only its exit would free."""


def main() -> None:
    # The API ends its upload processes itself, after it has answered the requests in flight.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    # Redirect standard output, so that nothing a library prints is mistaken for a reply.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    setup = Setup.model_validate_json(sys.stdin.buffer.readline())
    settings = Settings(**setup.settings)
    configure_logging("api", settings.log_level)
    calls: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(calls, setup.upload_folder), daemon=True).start()
    context = tasks.TaskContext(settings, Database(settings))
    # Load the numerical libraries now, so that the first request doesn't wait for them.
    import cellcache.service.jobs.problems  # noqa: F401

    while True:
        reply = _run(Call.model_validate_json(calls.get()), context)
        replies.write(reply.model_dump_json().encode() + b"\n")
        replies.flush()


def _listen(calls: SimpleQueue[bytes], upload_folder: Path) -> None:
    for line in sys.stdin.buffer:
        calls.put(line)
    # The API was killed, and so can't remove the subscriber data that it was receiving.
    shutil.rmtree(upload_folder, ignore_errors=True)
    os._exit(0)


def _run(call: Call, context: tasks.TaskContext) -> Reply:
    result = problem = None
    with log_context(**call.log_fields):
        try:
            task = getattr(tasks, call.task)
            _, argument_type, _ = get_type_hints(task).values()
            result = task(context, argument_type.model_validate(call.argument))
        except Exception as error:
            problem = problem_of(error)
    needs_restart = psutil.Process().memory_info().rss > _MAX_IDLE_MEMORY_BYTES
    return Reply(result=result, problem=problem, needs_restart=needs_restart)


if __name__ == "__main__":
    main()
