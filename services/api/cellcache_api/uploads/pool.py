"""The API's side of its helpers. Threads would not do: parsing holds the GIL for seconds."""

import asyncio
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from cellcache.logs import log_fields
from cellcache.settings import Settings
from cellcache_api.helpers.messages import Greeting, Order, Reply
from cellcache_api.http.errors import ProblemError, problem

Answer = TypeVar("Answer", bound=BaseModel)

# Starting a helper costs seconds of CPU, so a burst of small chores had better queue.
_WAIT_BEFORE_GROWING_S = 2
_LONGEST_REPLY_BYTES = 2**30


class HelperPool:
    """Keeps one helper, and starts more, up to `max_helpers`, while long chores hold them all."""

    def __init__(self, settings: Settings, upload_folder: Path) -> None:
        self._greeting = Greeting(settings=settings.model_dump(), upload_folder=upload_folder)
        self._max_helpers = settings.max_helpers
        self._helpers: set[Process] = set()
        self._idle: asyncio.Queue[Process] = asyncio.Queue()
        self._growing = asyncio.Lock()
        self._last_taken = 0.0

    async def run(self, chore: str, argument: BaseModel, answer: type[Answer]) -> Answer:
        """Call `chore`, named as "module:function", with a `Workshop` and `argument`.

        Its errors come back as `ProblemError`. The API itself never imports that module.
        """
        order = Order(chore=chore, argument=argument, log_fields=dict(log_fields()))
        helper, reply = await self._take(), None
        try:
            reply = await _exchange(helper, order)
        finally:
            is_spare = not self._idle.empty()
            if reply is None or reply.is_bloated or is_spare:
                await self._retire(helper)
            else:
                self._idle.put_nowait(helper)
        await self.keep_one_ready()
        if reply is None:
            detail = "The process that read this request died. It may have run out of memory."
            raise ProblemError(problem(503, "helper_lost", detail))
        if reply.problem is not None:
            raise ProblemError(reply.problem)
        return answer.model_validate(reply.answer)

    async def keep_one_ready(self) -> None:
        await self._grow(up_to=1)

    async def aclose(self) -> None:
        for helper in list(self._helpers):
            await self._retire(helper)

    async def _take(self) -> Process:
        clock = asyncio.get_running_loop().time
        while True:
            await self.keep_one_ready()
            try:
                async with asyncio.timeout(_WAIT_BEFORE_GROWING_S):
                    helper = await self._idle.get()
            except TimeoutError:
                if clock() - self._last_taken >= _WAIT_BEFORE_GROWING_S:
                    self._last_taken = clock()
                    await self._grow(up_to=self._max_helpers)
                continue
            if helper.returncode is None:
                self._last_taken = clock()
                return helper
            await self._retire(helper)

    async def _grow(self, up_to: int) -> None:
        async with self._growing:
            if len(self._helpers) >= up_to:
                return
            helper = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "cellcache_api.uploads.process"),
                stdin=PIPE,
                stdout=PIPE,
                limit=_LONGEST_REPLY_BYTES,
            )
            self._helpers.add(helper)
            _send(helper, self._greeting)
            self._idle.put_nowait(helper)

    async def _retire(self, helper: Process) -> None:
        self._helpers.discard(helper)
        with suppress(ProcessLookupError):
            helper.kill()
        await helper.wait()


def _send(helper: Process, message: BaseModel) -> None:
    assert helper.stdin is not None
    helper.stdin.write(message.model_dump_json().encode() + b"\n")


async def _exchange(helper: Process, order: Order) -> Reply | None:
    """None if the helper died."""
    assert helper.stdout is not None
    _send(helper, order)
    line = await helper.stdout.readline()
    return Reply.model_validate_json(line) if line.endswith(b"\n") else None
