"""A helper process: takes orders on standard input, one at a time, until the API is gone."""

import importlib
import os
import pkgutil
import shutil
import signal
import sys
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import get_type_hints

import psutil

from cellcache.logs import configure_logging, log_context
from cellcache.service.db.database import Database
from cellcache.settings import Settings
from cellcache_api.helpers.messages import Greeting, Order, Reply
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.http.errors import problem_of

_BLOATED_BYTES = 600 * 2**20
_NICENESS = 5
_COMMONEST_CHORES = "cellcache_api.uploads.tasks"


def main() -> None:
    # The API decides when its helpers end, after the requests in flight.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    # Whatever a library prints must not pass for a reply.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    greeting = Greeting.model_validate_json(sys.stdin.buffer.readline())
    settings = Settings(**greeting.settings)
    configure_logging("api", settings.log_level)
    orders: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(orders, greeting.upload_folder), daemon=True).start()
    workshop = Workshop(settings, Database(settings))
    importlib.import_module(_COMMONEST_CHORES)
    while True:
        reply = _carry_out(Order.model_validate_json(orders.get()), workshop)
        replies.write(reply.model_dump_json().encode() + b"\n")
        replies.flush()


def _listen(orders: SimpleQueue[bytes], upload_folder: Path) -> None:
    for line in sys.stdin.buffer:
        orders.put(line)
    # The API was killed, and so can't remove the subscriber data that it was receiving.
    shutil.rmtree(upload_folder, ignore_errors=True)
    os._exit(0)


def _carry_out(order: Order, workshop: Workshop) -> Reply:
    answer = problem = None
    with log_context(**order.log_fields):
        try:
            chore = pkgutil.resolve_name(order.chore)
            _, argument_type, _ = get_type_hints(chore).values()
            answer = chore(workshop, argument_type.model_validate(order.argument))
        except Exception as error:
            problem = problem_of(error)
    is_bloated = psutil.Process().memory_info().rss > _BLOATED_BYTES
    return Reply(answer=answer, problem=problem, is_bloated=is_bloated)


if __name__ == "__main__":
    main()
