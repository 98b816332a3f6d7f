"""How well the cache of utility tables serves. Reading this loads no numerical code."""

from dataclasses import dataclass

from redis import Redis

COUNTERS_KEY = "cellcache:table-counters"


@dataclass(frozen=True)
class Counters:
    """Of all workers together, since Redis was last empty."""

    hits: int
    """Requests whose tables were there whole."""
    misses: int
    computed: int
    """Parts computed. A small network is one part."""


def read_counters(redis: Redis) -> Counters:
    """Raises `RedisError` while Redis is away."""
    counts = redis.hmget(COUNTERS_KEY, ["hits", "misses", "computed"])
    return Counters(*(int(count or 0) for count in counts))
