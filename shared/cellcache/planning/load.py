"""Read a problem document, check it, and build a `Problem`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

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
from cellcache.planning.sizes import size_unit_of, unit_warnings, with_sizes
from cellcache.readers.read import TableReader
from cellcache.readers.sources import FileResolver, local_files, no_files
from cellcache.schemas.network import CachesNetwork, MeasuredSite
from cellcache.schemas.objective import metric_definition
from cellcache.schemas.problem import ProblemDocument, ProblemSettings


class OpenDocument(NamedTuple):
    """A document that has not been checked yet, and where its files are."""

    data: object
    files: FileResolver


DocumentSource = str | os.PathLike[str] | Mapping[str, object] | OpenDocument


def load_problem(source: DocumentSource) -> Problem:
    """Read and check a problem document, given as a JSON file's path or as a mapping.

    The files that it names are relative to that JSON file, or else to the working directory.
    """
    data, files = open_document(source)
    document = parse(ProblemDocument, data)
    # Inline tables can be large, and the document has its own copy.
    del data
    return assemble(*network_and_demand(document, files), document, files)


def open_document(source: DocumentSource) -> OpenDocument:
    if isinstance(source, OpenDocument):
        return source
    if isinstance(source, str | os.PathLike):
        return OpenDocument(read_json(Path(source)), local_files(Path(source).parent))
    return OpenDocument(source, local_files(Path.cwd()))


def network_and_demand(document: ProblemDocument, files: FileResolver) -> tuple[Network, Demand]:
    if isinstance(document.network, str):
        raise _stored_name_error("network", document.network)
    # The network comes first where it can, since its errors are found long before a log is read.
    network = None
    if document.network is not None and not takes_sites_from_log(document.network):
        network = build_network(document.network, files)
    if isinstance(document.demand, str):
        raise _stored_name_error("demand", document.demand)
    demand = build_demand(document.demand, files)
    return network or build_network(caches_of_log(demand)), demand


def takes_sites_from_log(network: object) -> bool:
    return isinstance(network, CachesNetwork) and network.sites is None


def caches_of_log(demand: Demand) -> CachesNetwork:
    """The network of a problem that gives none: one cache for each site in the log."""
    if demand.history is None or demand.history.log.placing != "site":
        raise InputError("network", "is missing; only a log that names its sites needs none")
    sites = [MeasuredSite(id=site) for site in sorted(demand.history.log.site_ids)]
    return CachesNetwork(layout="caches", sites=sites)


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
    skip_unknown_sites: bool = False,
) -> Problem:
    """Combine the parts. Refuses contradictions, and problems too large for the chosen method.

    `current` (`site`, `file`) and `previous` (with `probability`) replace the document's tables.
    `skip_unknown_sites` is for a scheduled run, which must outlive the removal of a site: whatever
    names a site that the network lacks is then left out with a warning, instead of being refused.
    """
    document = document.for_layout(network.document.layout)
    metric = document.objective.metric
    if network.document.layout == "caches" and metric_definition(metric).uses_radio:
        reason = f"`{metric}` needs a radio, and the `caches` layout has none"
        raise InputError("objective.metric", f"{reason}; use `hit`, or give a `sites` network")
    check_link_settings(network, demand.bandwidth_mhz, demand.backhaul_mbps)
    reader = TableReader("constraints", files)
    _warn_of_row_numbers(network, demand, reader)
    unit = size_unit_of(document.cache_size, network, demand)
    bound = bind_to_network(demand, network, skip_unknown_sites=skip_unknown_sites)
    demand, constraints = build_constraints(
        network,
        with_sizes(bound, unit),
        document,
        reader,
        size_unit=unit,
        current=current,
        previous=previous,
        skip_unknown_sites=skip_unknown_sites,
    )
    reader.warnings += unit_warnings(constraints, bound, unit)
    check_method(document.solver.method, demand, network, document.objective)
    return Problem(
        network=network,
        demand=replace(demand, columns={**demand.columns, **reader.columns}),
        constraints=constraints,
        objective=document.objective,
        solver=document.solver,
        size_unit=unit,
        warnings=(*network.warnings, *demand.warnings, *reader.warnings),
    )


def _warn_of_row_numbers(network: Network, demand: Demand, reader: TableReader) -> None:
    """A log's ids 1, 2, ... match a list that was numbered by row, whatever sites they mean."""
    is_numbered = any(warning.code == "sites_numbered" for warning in network.warnings)
    if is_numbered and demand.history is not None and demand.history.log.placing == "site":
        reader.warn(
            "log_refers_to_row_numbers",
            "The site list's ids were made up by numbering its rows, and the log's site ids were "
            "matched with those numbers. If the list has a column with the log's ids, name it in "
            '"columns": {"id": ...}.',
        )
