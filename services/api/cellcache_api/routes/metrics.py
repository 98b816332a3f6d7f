"""Metrics for Prometheus."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from cellcache_api.access.rules import readable
from cellcache_api.metrics import Collector
from cellcache_api.resources import UsesService

router = APIRouter(tags=["health"])


@router.get("/metrics", response_class=PlainTextResponse)
@readable
def get_metrics(service: UsesService) -> Response:
    """The whole service's figures, whichever API process answers, in Prometheus's text format."""
    return Response(generate_latest(Collector(service)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
