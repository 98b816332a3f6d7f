"""The routes, a module for each resource. `cellcache_api.routers` lists them."""
