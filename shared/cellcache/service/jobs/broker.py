"""Redis: the queue that carries job ids to the workers, and the roll of live workers."""

import socket
from uuid import UUID

from celery import Celery
from kombu.exceptions import KombuError
from kombu.transport.redis import Channel
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from cellcache.service.geometry.table_counters import Counters, read_counters
from cellcache.settings import Settings

RUN_JOB_TASK = "cellcache.run_job"
JOB_QUEUE = "cellcache.jobs"
BROKER_OUTAGES = (KombuError, RedisError, OSError)

# Workers take a job's parts last, so that a long study doesn't hold up the nightly run.
_PART_PRIORITY = 9
_PART_QUEUE = f"{JOB_QUEUE}{Channel.sep}{_PART_PRIORITY}"
_TIMEOUT_S = 2
_KEEPALIVE = {
    getattr(socket, option): value
    for option, value in {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}.items()
    if hasattr(socket, option)
}
_WORKER_KEY = "cellcache:worker:"
# The worker ends an overdue job itself, and says why. Celery's limit is the last resort.
_KILL_AFTER_OVERTIME_S = 30


def open_redis(settings: Settings) -> Redis:
    """A client that fails quickly, since nothing in Redis is worth waiting for."""
    return Redis.from_url(
        settings.redis_url,
        socket_connect_timeout=_TIMEOUT_S,
        socket_timeout=_TIMEOUT_S,
        retry=Retry(NoBackoff(), 1),
    )


def open_celery(settings: Settings) -> Celery:
    """Postgres owns the jobs, so Celery needs no results, late acks, retries or revoking."""
    app = Celery("cellcache", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=JOB_QUEUE,
        task_ignore_result=True,
        # With late acks, a busy worker crashes when Redis restarts, and long tasks run twice.
        task_acks_late=False,
        task_publish_retry=False,
        broker_connection_timeout=_TIMEOUT_S,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "socket_connect_timeout": _TIMEOUT_S,
            # A worker only listens, so nothing else would tell it that Redis's machine is gone.
            "socket_keepalive": True,
            "socket_keepalive_options": _KEEPALIVE,
        },
        # Prefetch would hide jobs behind a long one.
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return app


class Broker:
    """Every method raises one of `BROKER_OUTAGES`, within seconds, while Redis is away."""

    def __init__(self, settings: Settings) -> None:
        self._overtime_s = settings.job_overtime_s
        self._redis = open_redis(settings)
        self._celery = open_celery(settings)
        self._connection = self._celery.connection_for_write(
            transport_options={"socket_timeout": _TIMEOUT_S, "max_retries": 0}
        )

    def publish(self, job_id: UUID, time_limit_s: float, is_part: bool = False) -> None:
        """Tell the workers of a committed job. Call it from one thread at a time."""
        try:
            self._celery.send_task(
                RUN_JOB_TASK,
                args=[str(job_id)],
                time_limit=time_limit_s + self._overtime_s + _KILL_AFTER_OVERTIME_S,
                priority=_PART_PRIORITY if is_part else 0,
                connection=self._connection,
            )
        except BROKER_OUTAGES:
            self._connection.collect()
            raise

    def message_count(self) -> int:
        return self._redis.llen(JOB_QUEUE) + self._redis.llen(_PART_QUEUE)

    def announce_worker(self, name: str, valid_for_s: int) -> None:
        self._redis.set(_WORKER_KEY + name, "", ex=valid_for_s)

    def withdraw_worker(self, name: str) -> None:
        self._redis.delete(_WORKER_KEY + name)

    def worker_count(self) -> int:
        return len(set(self._redis.scan_iter(f"{_WORKER_KEY}*", count=1000)))

    def table_counters(self) -> Counters:
        return read_counters(self._redis)

    def close(self) -> None:
        self._connection.release()
        self._celery.close()
        self._redis.close()
