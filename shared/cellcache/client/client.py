"""All calls, on one connection."""

from cellcache.client.inputs import InputCalls
from cellcache.client.jobs import JobCalls
from cellcache.client.policies import PolicyCalls
from cellcache.client.schedules import ScheduleCalls


class Client(InputCalls, JobCalls, PolicyCalls, ScheduleCalls):
    """Calls a running service. Threads may share one; close it, or use it in a `with` block.

    But for `wait` and `get_csv`, a method has the name of its operation in the OpenAPI schema.
    """
