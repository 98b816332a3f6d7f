from contextlib import closing

import pytest

from tests.faults.rig import SETTINGS, Rig


@pytest.fixture(scope="session")
def shared_rig(stack_factory, tmp_path_factory):
    with stack_factory(("api", "dispatcher"), own_postgres=True, **SETTINGS) as stack:
        rig = Rig(stack, tmp_path_factory.mktemp("gates"))
        with rig.redis, closing(rig.broker):
            yield rig
        # Raises if any fault made a part write something other than JSON.
        for part in ("api", "dispatcher", "worker", "worker2"):
            stack.log_lines(part)


@pytest.fixture
def rig(shared_rig):
    """One stack serves all fault tests, because starting its processes takes most of the time."""
    shared_rig.reset()
    return shared_rig
