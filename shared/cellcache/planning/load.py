"""Read a problem document, check it, and build a `Problem`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from cellcache.demand.binding import bind_to_network
from cellcache.demand.build import build_demand
from cellcache.demand.demand import Demand
from cellcache.documents import parse, read_json
from cellcache.errors import InputError, quote
from cellcache.network.build import build_network
from cellcache.network.links import check_link_settings
from cellcache.network.network import Network
from cellcache.optimize.methods import check_method
from cellcache.planning.constraints import build_constraints
from cellcache.planning.problem import Problem
from cellcache.readers.read import TableReader
from cellcache.readers.sources import FileResolver, local_files, no_files
from cellcache.schemas.problem import ProblemDocument, ProblemSettings

DocumentSource = str | os.PathLike[str] | Mapping[str, object]


def load_problem(source: DocumentSource) -> Problem:
    """Read and check a problem document, given as a JSON file's path or as a mapping.

    The files that it names are relative to that JSON file, or else to the working directory.
    """
    data, files = open_document(source)
    document = parse(ProblemDocument, data)
    # Inline tables can be large, and the document has its own copy.
    del data
    return assemble(*network_and_demand(document, files), document, files)


def open_document(source: DocumentSource) -> tuple[object, FileResolver]:
    if isinstance(source, str | os.PathLike):
        return read_json(Path(source)), local_files(Path(source).parent)
    return source, local_files(Path.cwd())


def network_and_demand(document: ProblemDocument, files: FileResolver) -> tuple[Network, Demand]:
    if isinstance(document.network, str):
        raise _stored_name_error("network", document.network)
    network = build_network(document.network, files)
    if isinstance(document.demand, str):
        raise _stored_name_error("demand", document.demand)
    return network, build_demand(document.demand, files)


def _stored_name_error(key: str, name: str) -> InputError:
    return InputError(
        key,
        f"{quote(name)} would name a stored {key}, and only the service has those. "
        f"Write the {key} out as an object, whose tables may be files",
    )


def assemble(
    network: Network,
    demand: Demand,
    document: ProblemSettings,
    files: FileResolver = no_files,
    *,
    current: pl.DataFrame | None = None,
    previous: pl.DataFrame | None = None,
) -> Problem:
    """Combine the parts. Refuses contradictions, and problems too large for the chosen method.

    `current` (`site`, `file`) and `previous` (with `probability`) replace the document's tables.
    """
    check_link_settings(network, demand.bandwidth_mhz, demand.backhaul_mbps)
    reader = TableReader("constraints", files)
    demand = bind_to_network(demand, network)
    demand, constraints = build_constraints(
        network, demand, document, reader, current=current, previous=previous
    )
    check_method(document.solver.method, demand, network, document.objective)
    return Problem(
        network=network,
        demand=replace(demand, columns={**demand.columns, **reader.columns}),
        constraints=constraints,
        objective=document.objective,
        solver=document.solver,
        warnings=(*network.warnings, *demand.warnings, *reader.warnings),
    )
