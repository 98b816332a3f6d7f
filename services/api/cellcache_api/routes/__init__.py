"""The routes, in one module for each resource. `cellcache_api.app` lists their routers."""
