"""Compute a network's utility tables, at once or in independent parts that workers can share."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias, assert_never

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
from cellcache.schemas.objective import Objective, metric_definition

# Increase this whenever the results or the division into parts change, to invalidate cached tables.
_METHOD_VERSION = 1
# A rough cost of one part, from which `in_parallel` decides how many threads to use.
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
        """Keeps only the settings that the metric uses, so that equal tables get equal keys."""
        match objective.metric:
            case "bytes":
                # Only the demand tells the two apart.
                return cls(network, Objective(metric="hit"), links)
            case "rate" | "hit":
                used = {"metric"}
            case "success":
                by_sinr = objective.rate_threshold_mbps is None
                used = {"metric", "sinr_threshold_db" if by_sinr else "rate_threshold_mbps"}
            case _:
                assert_never(objective.metric)
        return cls(network, Objective(**objective.model_dump(include=used)), links)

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
        """A hash of everything that the tables depend on. That excludes cache sizes."""
        network = self.network.to_document()
        for site in network.get("sites", ()):
            site.pop("cache_size", None)
            if network["layout"] == "sites":
                del site["id"]
        if isinstance(layout := self.network.layout, SiteLayout):
            # As they were resolved, since links name ids and a default may be spelt out.
            for key in ("cooperation", "links", "channel_plan"):
                network.pop(key, None)
            for site, row in zip(network["sites"], self.network.row_sites.tolist(), strict=True):
                if channel := layout.given_channels[row]:
                    site["channel"] = channel
            if layout.peers is not None:
                network["links"] = [layout.peers.sources.tolist(), layout.peers.mbps.tolist()]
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
    """`on_progress` gets the fraction done, from any thread, and may raise to stop the work."""
    parts: dict[int, UtilityTables] = {}

    def compute(part: int) -> None:
        on_progress(len(parts) / request.part_count)
        parts[part] = compute_part(request, part)

    prepare_parts(request, lambda: on_progress(0))
    for_each_part(range(request.part_count), compute)
    return join_parts([parts[part] for part in range(request.part_count)])


def for_each_part(parts: Sequence[int], work: Callable[[int], None]) -> None:
    """Call `work` for each part, in parallel threads."""

    def run_range(start: int, stop: int) -> None:
        for part in parts[start:stop]:
            work(part)

    if len(parts) < 2:
        run_range(0, 1)
        return
    from cellcache.compiled import in_parallel

    in_parallel(run_range, len(parts), len(parts) * _STEPS_PER_PART)


def prepare_parts(request: TableRequest, on_step: Callable[[], None]) -> None:
    """Compute the channel plan that all parts need, calling `on_step` often enough to cancel."""
    layout = request.network.layout
    if isinstance(layout, SiteLayout) and metric_definition(request.objective.metric).uses_radio:
        for part in range(request.part_count if None in layout.given_channels else 0):
            layout.nearest_regions(part)
            on_step()
        _ = layout.interferers


def compute_part(request: TableRequest, part: int) -> UtilityTables:
    """The rows of the tables for the cells of one part, from `range(request.part_count)`."""
    layout = request.network.layout
    if isinstance(layout, UtilityTables):
        return layout
    if isinstance(layout, HexagonalLayout):
        return _hexagonal_tables(request, layout)
    return region_tables(request, layout, layout.regions(part))


def region_tables(request: TableRequest, layout: SiteLayout, regions: Regions) -> UtilityTables:
    """The rows of the tables for these regions, which must make up whole cells."""
    cell, peers = regions.sources[:, 0].copy(), layout.peers
    caches, backhaul = _utilities(
        request,
        regions,
        lambda: layout.interferers,
        layout.radio,
        site_mbps=layout.backhaul_mbps[cell],
        peer_mbps=np.empty((len(cell), 0)) if peers is None else peers.mbps[cell, 1:],
    )
    sources = regions.sources if peers is None else peers.sources[cell]
    return UtilityTables(len(layout.positions_m), cell, regions.share, sources, caches, backhaul)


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
    """By symmetry all regions have the same utilities, so only one is integrated."""
    region, interferers = layout.typical_region()
    caches, backhaul = _utilities(
        request, region, lambda: interferers, layout.radio, np.full(1, np.nan), np.empty((1, 0))
    )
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
    request: TableRequest,
    regions: Regions,
    interferers: Callable[[], Interferers],
    radio: Radio,
    site_mbps: Floats,
    peer_mbps: Floats,
) -> tuple[Floats, Floats]:
    """The utility from each cache (links, regions, K) and over the backhaul (links, regions).

    `site_mbps` (regions,) is the nearest site's own backhaul rate or NaN, and `peer_mbps` (regions,
    peers) are the rates of its links. The peers' caches follow those of `regions.sources`.
    """
    objective, links = request.objective, request.links
    # `utilities` is imported late because it loads numba, which `hit` does not need.
    match objective.metric:
        case "rate":
            from cellcache.network.utilities import mean_rates

            return mean_rates(regions, interferers(), radio, links, site_mbps, peer_mbps)
        case "success":
            from cellcache.network.utilities import success_probabilities

            by_radio = success_probabilities(regions, interferers(), radio, links, objective)
        case "hit" | "bytes":
            by_radio = np.ones((len(links), *regions.sources.shape))
        case _:
            assert_never(objective.metric)
    by_link = by_radio[:, :, :1].repeat(peer_mbps.shape[1], axis=2)
    return np.concatenate([by_radio, by_link], axis=2), np.zeros(by_radio.shape[:2])
