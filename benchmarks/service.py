"""The real service, for a benchmark to itself."""

from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.servers import Databases, running_postgres, running_valkey
from tests.support.stack import ALL_PARTS, Stack

# The product's defaults, in place of the tests' brisk ones.
_TIMINGS = {"heartbeat_s": 1, "dispatch_interval_s": 1, "republish_after_s": 5}


@contextmanager
def running_service(parts=ALL_PARTS, **settings):
    """The stack, and a scratch folder."""
    with (
        running_postgres() as postgres,
        running_valkey() as valkey,
        Databases(postgres).new() as url,
        TemporaryDirectory() as folder,
        closing(Stack({"valkey": valkey}, url, Path(folder), **_TIMINGS, **settings)) as stack,
    ):
        stack.start(*parts)
        yield stack, Path(folder)
