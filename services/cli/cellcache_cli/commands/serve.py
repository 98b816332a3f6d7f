"""`cellcache serve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cellcache_cli.commands.worker import Concurrency
from cellcache_cli.data_dir import DEFAULT_DATA_DIR, DataDir
from cellcache_cli.listening import DEFAULT_HOST, DEFAULT_PORT, Host, Port, bind

if TYPE_CHECKING:
    from cellcache_cli.supervisor.servers import Servers


def serve(
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    concurrency: Concurrency = 2,
    example: Annotated[
        bool, typer.Option("--example", help="Once up, solve the example through the API.")
    ] = False,
) -> None:
    """Run the whole service, on an embedded Postgres and Valkey unless you name your own."""

    def greet(url: str, servers: "Servers") -> None:
        print(f"cellcache is serving at {url}", flush=True)
        if servers.folder:
            embedded = " and ".join(server.name.title() for server in servers.embedded)
            print(f"Embedded {embedded}, with data in {servers.folder.path}", flush=True)
        if example:
            from cellcache_cli.example_job import show_example_job

            show_example_job(url, servers.settings)
        print("Press Ctrl-C to stop.", flush=True)

    with bind(host, port) as listener:
        from cellcache_cli.supervisor.service import run_service

        run_service(listener, data_dir, concurrency, greet)
