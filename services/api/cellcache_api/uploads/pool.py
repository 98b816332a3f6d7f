"""Upload processes, which run `tasks` for the API. Threads won't do, as parsing holds the GIL.

The API's `UploadPool` starts this module as a program, and talks to it in JSON lines on standard
input and output: first a `Setup`, and then a `Reply` to each `Call`.
"""

import asyncio
import os
import shutil
import signal
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar, get_type_hints

import psutil
from pydantic import BaseModel

from cellcache.logs import configure_logging, log_context, log_fields
from cellcache.schemas.problem_details import ProblemDetails
from cellcache.service.db.database import Database
from cellcache.settings import Settings
from cellcache_api.http.errors import ProblemError, problem, problem_of
from cellcache_api.uploads import tasks
from cellcache_api.uploads.tasks import TaskContext

Argument = TypeVar("Argument", bound=BaseModel)
Result = TypeVar("Result", bound=BaseModel)

# Starting a process costs seconds of CPU time, so a burst of small tasks should queue instead.
_WAIT_BEFORE_GROWING_S = 2
_LONGEST_REPLY_BYTES = 2**30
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


class UploadPool:
    """Keeps one process ready. While long tasks occupy all, it starts more, up to `max_helpers`."""

    def __init__(self, settings: Settings, upload_folder: Path) -> None:
        self._setup = Setup(settings=settings.model_dump(), upload_folder=upload_folder)
        self._max_processes = settings.max_helpers
        self._processes: set[Process] = set()
        self._idle: asyncio.Queue[Process] = asyncio.Queue()
        self._growing = asyncio.Lock()
        self._last_taken = 0.0

    async def run(
        self, task: Callable[[TaskContext, Argument], Result], argument: Argument
    ) -> Result:
        """Run a function of `tasks` in an upload process. Its errors become `ProblemError`."""
        call = Call(task=task.__name__, argument=argument, log_fields=dict(log_fields()))
        process, reply = await self._take(), None
        try:
            reply = await _exchange(process, call)
        finally:
            is_spare = not self._idle.empty()
            if reply is None or reply.needs_restart or is_spare:
                await self._stop(process)
            else:
                self._idle.put_nowait(process)
        await self.keep_one_ready()
        if reply is None:
            detail = "The process that read this request died. It may have run out of memory."
            raise ProblemError(problem(503, "helper_lost", detail))
        if reply.problem is not None:
            raise ProblemError(reply.problem)
        result_type: type[Result] = get_type_hints(task)["return"]
        return result_type.model_validate(reply.result)

    async def keep_one_ready(self) -> None:
        await self._grow(up_to=1)

    async def aclose(self) -> None:
        for process in list(self._processes):
            await self._stop(process)

    async def _take(self) -> Process:
        clock = asyncio.get_running_loop().time
        while True:
            await self.keep_one_ready()
            try:
                async with asyncio.timeout(_WAIT_BEFORE_GROWING_S):
                    process = await self._idle.get()
            except TimeoutError:
                if clock() - self._last_taken >= _WAIT_BEFORE_GROWING_S:
                    self._last_taken = clock()
                    await self._grow(up_to=self._max_processes)
                continue
            if process.returncode is None:
                self._last_taken = clock()
                return process
            await self._stop(process)

    async def _grow(self, up_to: int) -> None:
        async with self._growing:
            if len(self._processes) >= up_to:
                return
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__),
                stdin=PIPE,
                stdout=PIPE,
                limit=_LONGEST_REPLY_BYTES,
            )
            self._processes.add(process)
            _send(process, self._setup)
            self._idle.put_nowait(process)

    async def _stop(self, process: Process) -> None:
        self._processes.discard(process)
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def _send(process: Process, message: BaseModel) -> None:
    assert process.stdin is not None
    process.stdin.write(message.model_dump_json().encode() + b"\n")


async def _exchange(process: Process, call: Call) -> Reply | None:
    """Send a call and wait for its reply. Returns None if the process died."""
    assert process.stdout is not None
    _send(process, call)
    line = await process.stdout.readline()
    return Reply.model_validate_json(line) if line.endswith(b"\n") else None


def _serve() -> None:
    """The upload process itself: run tasks, one at a time, until the API exits."""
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
    context = TaskContext(settings, Database(settings))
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


def _run(call: Call, context: TaskContext) -> Reply:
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
    _serve()
