"""From a network to its utility tables, whole or in parts that can be computed apart."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from cellcache.arrays import Floats
from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.network.links import LinkClasses
from cellcache.network.network import (
    CELL_COUNT,
    HexagonalLayout,
    Network,
    SiteLayout,
    UtilityTables,
)
from cellcache.network.radio import Interferers
from cellcache.network.regions import Regions
from cellcache.schemas.network import NetworkDocument, Radio
from cellcache.schemas.objective import Objective

# Raise this with any change to the numbers or to the parts, so that no older tables are reused.
_METHOD_VERSION = 1
_STEPS_PER_PART = 1e7

OnFraction: TypeAlias = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class TableRequest:
    network: Network
    objective: Objective
    """Only the metric and its threshold."""
    links: LinkClasses

    @classmethod
    def of(cls, network: Network, objective: Objective, links: LinkClasses) -> Self:
        if objective.metric != "success":
            objective = Objective(metric=objective.metric)
        elif objective.rate_threshold_mbps is None:
            objective = Objective(metric="success", sinr_threshold_db=objective.sinr_threshold_db)
        else:
            objective = Objective(
                metric="success", rate_threshold_mbps=objective.rate_threshold_mbps
            )
        return cls(network, objective, links)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        given = json.loads(text)
        return cls(
            build_network(parse(NetworkDocument, given["network"])),
            parse(Objective, given["objective"]),
            LinkClasses(*np.array(given["links"], dtype=np.float64)),
        )

    def to_json(self) -> str:
        return json.dumps({"network": self.network.to_document(), **self._settings()})

    @cached_property
    def key(self) -> str:
        """A hash of all that the tables depend on, which cache sizes don't belong to."""
        network = self.network.to_document()
        for site in network.get("sites", ()):
            site.pop("cache_size", None)
            if network["layout"] == "sites":
                del site["id"]
        described = json.dumps([_METHOD_VERSION, network, self._settings()], sort_keys=True)
        # Read back as floats, so that a default of 5 and a given 5.0 are the same.
        canonical = json.dumps(json.loads(described, parse_int=float))
        return hashlib.sha256(canonical.encode()).hexdigest()

    @property
    def part_count(self) -> int:
        layout = self.network.layout
        return len(layout.parts) if isinstance(layout, SiteLayout) else 1

    def _settings(self) -> dict[str, object]:
        links = [self.links.bandwidth_mhz.tolist(), self.links.backhaul_mbps.tolist()]
        return {"objective": self.objective.model_dump(mode="json"), "links": links}


def compute_tables(
    request: TableRequest, on_progress: OnFraction = lambda fraction: None
) -> UtilityTables:
    """`on_progress` is told the share that is done, from any thread, and may raise to stop."""
    parts: dict[int, UtilityTables] = {}

    def compute(part: int) -> None:
        on_progress(len(parts) / request.part_count)
        parts[part] = compute_part(request, part)

    prepare_parts(request, lambda: on_progress(0))
    for_each_part(range(request.part_count), compute)
    return join_parts([parts[part] for part in range(request.part_count)])


def for_each_part(parts: Sequence[int], work: Callable[[int], None]) -> None:
    """Side by side, on this machine's cores."""

    def work_through(start: int, stop: int) -> None:
        for part in parts[start:stop]:
            work(part)

    if len(parts) < 2:
        work_through(0, 1)
        return
    from cellcache.compiled import in_parts

    in_parts(work_through, len(parts), len(parts) * _STEPS_PER_PART)


def prepare_parts(request: TableRequest, on_step: Callable[[], None]) -> None:
    """Work out what all parts need, which is the channel plan, in short steps."""
    layout = request.network.layout
    if isinstance(layout, SiteLayout) and request.objective.metric != "hit":
        for part in range(request.part_count if None in layout.given_channels else 0):
            layout.regions(part)
            on_step()
        _ = layout.interferers


def compute_part(request: TableRequest, part: int) -> UtilityTables:
    """The tables' rows for the cells of one of `range(request.part_count)`."""
    layout = request.network.layout
    if isinstance(layout, UtilityTables):
        return layout
    if isinstance(layout, HexagonalLayout):
        return _hexagonal_tables(request, layout)
    regions = layout.regions(part)
    caches, backhaul = _utilities(request, regions, lambda: layout.interferers, layout.radio)
    cell = regions.sources[:, 0].copy()
    return UtilityTables(
        len(layout.positions_m), cell, regions.share, regions.sources, caches, backhaul
    )


def join_parts(parts: Sequence[UtilityTables]) -> UtilityTables:
    return UtilityTables(
        site_count=parts[0].site_count,
        region_cell=np.concatenate([part.region_cell for part in parts]),
        region_share=np.concatenate([part.region_share for part in parts]),
        sources=np.concatenate([part.sources for part in parts]),
        cache_utility=np.concatenate([part.cache_utility for part in parts], axis=1),
        backhaul_utility=np.concatenate([part.backhaul_utility for part in parts], axis=1),
    )


def _hexagonal_tables(request: TableRequest, layout: HexagonalLayout) -> UtilityTables:
    region, interferers = layout.typical_region()
    caches, backhaul = _utilities(request, region, lambda: interferers, layout.radio)
    sources = layout.sources
    return UtilityTables(
        site_count=CELL_COUNT,
        region_cell=sources[:, 0].copy(),
        region_share=np.full(len(sources), CELL_COUNT / len(sources)),
        sources=sources,
        cache_utility=caches.repeat(len(sources), axis=1),
        backhaul_utility=backhaul.repeat(len(sources), axis=1),
    )


def _utilities(
    request: TableRequest, regions: Regions, interferers: Callable[[], Interferers], radio: Radio
) -> tuple[Floats, Floats]:
    if request.objective.metric == "hit":
        shape = (len(request.links), *regions.sources.shape)
        return np.ones(shape), np.zeros(shape[:2])
    from cellcache.network.utilities import radio_utilities

    return radio_utilities(regions, interferers(), radio, request.objective, request.links)
