"""Prometheus metrics. They come from Postgres and Redis, so all API processes agree."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from cellcache.formats.documents.jobs import JobStatus
from cellcache.store import jobs
from cellcache.store.broker import BROKER_OUTAGES
from cellcache.store.database import OUTAGES
from cellcache_api.access.rules import readable
from cellcache_api.service import Service, UsesService

router = APIRouter(tags=["health"])


@router.get("/metrics", response_class=PlainTextResponse)
@readable
def get_metrics(service: UsesService) -> Response:
    return Response(generate_latest(_Collector(service)), media_type=CONTENT_TYPE_LATEST)


def _job_metrics(service: Service) -> Iterator[Metric]:
    with service.database.transaction() as session:
        counts, age = jobs.count_jobs(session), jobs.queue_age(session)
    by_status = GaugeMetricFamily("cellcache_jobs", "Stored jobs.", labels=["status"])
    for status in get_args(JobStatus):
        by_status.add_metric([status], counts.get(status, 0))
    yield by_status
    yield GaugeMetricFamily(
        "cellcache_queue_age_seconds", "The age of the oldest queued job.", age.total_seconds()
    )


def _worker_metrics(service: Service) -> Iterator[Metric]:
    yield GaugeMetricFamily("cellcache_workers", "Live workers.", service.broker.worker_count())


_SOURCES = {"postgres": _job_metrics, "redis": _worker_metrics}


@dataclass(frozen=True)
class _Collector:
    service: Service

    def collect(self) -> Iterator[Metric]:
        up = GaugeMetricFamily("cellcache_server_up", "Whether it answered.", labels=["server"])
        for server, source in _SOURCES.items():
            try:
                yield from source(self.service)
                up.add_metric([server], 1)
            except (*OUTAGES, *BROKER_OUTAGES):
                up.add_metric([server], 0)
        yield up
