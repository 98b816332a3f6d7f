"""All of the API's routers. A route function's name is its operation id, so never rename one."""

from cellcache_api.routes import (
    access,
    comparisons,
    demands,
    erasure,
    health,
    jobs,
    metrics,
    networks,
    policies,
    rollout,
    schedules,
    sites,
)

OPEN_ROUTERS = (health.router,)

KEYED_ROUTERS = (
    jobs.router,
    policies.router,
    networks.router,
    demands.router,
    rollout.router,
    sites.router,
    comparisons.router,
    schedules.router,
    erasure.router,
    access.router,
    metrics.router,
)
