"""All of the API's routers. A route function's name is its operation id, so never rename one."""

from cellcache_api.routes import demands, health, jobs, metrics, networks, policies

OPEN_ROUTERS = (health.router,)

KEYED_ROUTERS = (
    jobs.router,
    policies.router,
    networks.router,
    demands.router,
    metrics.router,
)
