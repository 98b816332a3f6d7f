"""A network as it was understood: its masts, its channel plan and its boundary."""

import math
from collections import Counter
from itertools import zip_longest

from cellcache.network.cells import coordinates_of, mast_channels, mast_positions, outline
from cellcache.network.hexagonal import HexagonalLayout
from cellcache.network.network import Network
from cellcache.network.site_layout import SiteLayout
from cellcache.schemas.network import MastDescription, NetworkDescription


def describe(network: Network) -> NetworkDescription:
    """This works out the regions, which takes about a millisecond a site."""
    layout = network.layout
    boundary = layout.boundary if isinstance(layout, SiteLayout | HexagonalLayout) else None
    return NetworkDescription(
        layout=network.document.layout,
        coordinates=coordinates_of(network),
        row_count=len(network.row_sites),
        mast_count=len(network.site_ids),
        region_count=len(layout.sources),
        neighbors=layout.sources.shape[1],
        radio=network.radio,
        channels=dict(sorted(Counter(filter(None, mast_channels(network))).items())),
        boundary=None if boundary is None else outline(network, boundary),
        boundary_is_derived=isinstance(layout, SiteLayout) and layout.given_boundary is None,
        area_km2=None if boundary is None else boundary.area / 1e6,
        masts=_masts(network),
        columns={file: dict(columns) for file, columns in network.columns.items()},
        warnings=list(network.warnings),
    )


def _masts(network: Network) -> list[MastDescription]:
    ids: list[list[str]] = [[] for _ in network.site_ids]
    for site_id, mast in network.site_index.items():
        ids[mast].append(site_id)
    layout = network.layout
    given_channels = layout.given_channels if isinstance(layout, SiteLayout) else ()
    return [
        MastDescription(
            id=names[0],
            aliases=names[1:],
            position=position,
            channel=channel,
            channel_is_derived=channel != given_channel,
            cache_size=None if math.isnan(cache_size) else cache_size,
        )
        for names, position, channel, given_channel, cache_size in zip_longest(
            ids,
            mast_positions(network).tolist(),
            mast_channels(network),
            given_channels,
            network.cache_sizes.tolist(),
        )
    ]
