"""A worker: a Celery parent that takes messages, and children that run one job each."""

import os
import signal
import socket
import warnings
from typing import Any, NoReturn
from uuid import uuid4

from billiard.util import get_logger as billiard_logger
from celery import Celery, bootsteps, signals
from celery.apps.worker import Worker
from celery.exceptions import SecurityWarning

from cellcache.service.jobs.broker import open_celery
from cellcache.settings import Settings
from cellcache_worker.geometry import register_tasks
from cellcache_worker.parent import Parent
from cellcache_worker.tasks import register_job_task

_ROUND_S = 0.5
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
# What a child keeps from one job would count against the next one's memory limit.
_LARGEST_REUSED_CHILD_MB = 1024


def run_worker(settings: Settings, concurrency: int) -> NoReturn:
    """Run up to `concurrency` jobs at a time. SIGTERM or SIGINT hands them back, and exits."""
    parent = Parent(settings, f"{uuid4().hex[:8]}@{socket.gethostname()}")
    # Its advice to root, `--uid`, is no option of ours.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    signals.setup_logging.connect(_keep_our_logging)
    _worker_class(parent)(
        app=_celery_app(settings, parent),
        hostname=parent.name,
        concurrency=concurrency,
        pool="prefork",
        max_memory_per_child=1024 * min(_LARGEST_REUSED_CHILD_MB, settings.job_memory_limit_mb / 2),
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
    parent.leave(status=1)


def _celery_app(settings: Settings, parent: Parent) -> Celery:
    class Rounds(bootsteps.StartStopStep):  # type: ignore[misc]
        """Runs only while the worker takes messages, which is what the roll should tell."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            def make_round() -> None:
                # Celery's own round, which replaces dead children, comes only every 5 s.
                consumer.pool.maintain_pool()
                parent.report_lost_children(set(consumer.pool.info["processes"]))
                parent.show_life()

            make_round()
            self.timer = consumer.timer.call_repeatedly(_ROUND_S, make_round)

        def stop(self, consumer: Any) -> None:
            if self.timer is not None:
                self.timer.cancel()

    app = open_celery(settings)
    app.conf.update(
        worker_pool_start_method="fork",
        worker_hijack_root_logger=False,
        # On a busy machine, the default of 4 s kills children that are only slow to start.
        worker_proc_alive_timeout=60,
        # Touches only tasks with late acks. Left unset, it warns at every reconnection.
        worker_cancel_long_running_tasks_on_connection_loss=True,
    )
    app.set_current()
    register_job_task(app, settings, parent.name)
    register_tasks(app, settings)
    app.steps["consumer"].add(Rounds)
    return app


def _worker_class(parent: Parent) -> type[Worker]:
    class PromptWorker(Worker):  # type: ignore[misc]
        """Celery's ways to stop wait for running tasks, and can hang while Redis is away."""

        def install_platform_tweaks(self, worker: Worker) -> None:
            for number in _STOP_SIGNALS:
                signal.signal(number, lambda *_: parent.leave(status=os.EX_OK))

        def stop(self, *_: object, **__: object) -> None:
            """Celery calls this after an error that it cannot recover from."""
            parent.leave(status=1)

    return PromptWorker


def _keep_our_logging(**_: object) -> None:
    """With a receiver connected, Celery sets up no handlers of its own."""
    billiard_logger().propagate = True
