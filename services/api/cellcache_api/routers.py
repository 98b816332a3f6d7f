"""All of the API's routers. A route function's name is its operation id, so never rename one."""

from cellcache_api.console import routes as console
from cellcache_api.routes import (
    access,
    cells,
    comparisons,
    demands,
    erasure,
    generation,
    health,
    jobs,
    metrics,
    networks,
    policies,
    rollout,
    schedules,
    sites,
    studies,
)

OPEN_ROUTERS = (health.router, console.router)

KEYED_ROUTERS = (
    jobs.router,
    policies.router,
    networks.router,
    cells.router,
    demands.router,
    rollout.router,
    sites.router,
    comparisons.router,
    schedules.router,
    studies.router,
    generation.router,
    erasure.router,
    access.router,
    metrics.router,
)
