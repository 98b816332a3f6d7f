"""`cellcache api`."""

import gc
import socket
from typing import Annotated

import typer

from cellcache_cli.listening import DEFAULT_HOST, DEFAULT_PORT, Host, Port, bind

# Long polls would otherwise hold a shutdown for as long as they wait.
_DRAIN_S = 5
# Longer than proxies keep an idle connection, so that they are the ones to close it.
_KEEP_ALIVE_S = 75


def api(
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    descriptor: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run the HTTP API and the console alone."""
    import uvicorn

    from cellcache.logs import configure_logging
    from cellcache.settings import load_settings
    from cellcache_api.access.address import check_address
    from cellcache_api.app import create_app
    from cellcache_cli.database_errors import explained_database_errors

    settings = load_settings("database_url", "redis_url")
    configure_logging("api", settings.log_level)
    # `serve` holds the socket, so that the port stays its own while the API restarts.
    with bind(host, port) if descriptor is None else socket.socket(fileno=descriptor) as listener:
        if descriptor is None:
            with explained_database_errors():
                check_address(settings, listener.getsockname()[0])
        config = uvicorn.Config(
            create_app(settings),
            # Unlike httptools, h11 limits the size of headers, which come before any key.
            http="h11",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_DRAIN_S,
            timeout_keep_alive=_KEEP_ALIVE_S,
        )
        # Or else each full collection would walk all that was imported, and stall every request.
        gc.freeze()
        uvicorn.Server(config).run([listener])
