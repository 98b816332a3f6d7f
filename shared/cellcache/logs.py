"""The service's logs: one JSON object per line, on standard error."""

import json
import logging
import re
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

_context: ContextVar[Mapping[str, object]] = ContextVar("log_context", default=MappingProxyType({}))

_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_PASSWORD = re.compile(r"(://[^:/@\s]*:)[^\s]*(?=@)|(password=)[^&\s]*")


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    """Add `fields`, such as `job_id` or `request_id`, to every line logged within."""
    token = _context.set({**_context.get(), **fields})
    try:
        yield
    finally:
        _context.reset(token)


def log_fields() -> Mapping[str, object]:
    """Return the fields of the current `log_context`, to pass them to another process."""
    return _context.get()


def configure_logging(part: str, level: str) -> None:
    """Send all of this process's logging and warnings through `JsonFormatter`."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(part))
    # Libraries stay at "warning" whatever the level: below it they echo queries and messages.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(capture=True)
    threading.excepthook = _log_thread_failure
    for package in ("cellcache", "cellcache_api", "cellcache_cli", "cellcache_worker"):
        logging.getLogger(package).setLevel(level.upper())


class JsonFormatter(logging.Formatter):
    """Writes the message, the fields of `log_context`, and those passed as `extra`."""

    def __init__(self, part: str) -> None:
        super().__init__()
        self._part = part

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        line = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "part": self._part,
            "pid": record.process,
            "logger": record.name,
            "message": _PASSWORD.sub(r"\1\2***", record.getMessage()),
            **_context.get(),
            **{
                key: value for key, value in vars(record).items() if key not in _STANDARD_ATTRIBUTES
            },
        }
        if record.exc_info and record.exc_info[1] is not None:
            line["exception"] = _describe(record.exc_info[1])
        return json.dumps(line, default=str)


def _log_thread_failure(failure: threading.ExceptHookArgs) -> None:
    logging.getLogger(__name__).error("A thread failed", exc_info=failure.exc_value)


def _describe(error: BaseException) -> list[dict[str, object]]:
    """List the types and tracebacks of an exception and its causes.

    Their messages are left out, because those of `KeyError`, SQL errors and many others quote data.
    """
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in chain:
        chain.append(link)
        link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
    return [
        {
            "type": f"{type(each).__module__}.{type(each).__qualname__}",
            "code": getattr(each, "sqlstate", None) or getattr(each, "errno", None),
            "frames": [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(each.__traceback__)
            ],
        }
        for each in chain
    ]
