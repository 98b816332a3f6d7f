"""Building a network from a list of real sites."""

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.errors import InputError
from cellcache.network.boundary import Points, boundary_polygon, lie_outside, projected_boundary
from cellcache.network.network import Network
from cellcache.network.notices import site_notices
from cellcache.network.polygons import Shape
from cellcache.network.projection import Projection
from cellcache.network.site_layout import SiteLayout
from cellcache.network.site_rows import SiteRows, read_sites, some_of
from cellcache.network.spacing import Spacing
from cellcache.readers.kinds import SITES
from cellcache.readers.sources import FileResolver
from cellcache.schemas.network import Site, SitesNetwork

_SAME_POSITION_M = 1e-3


def build_sites(document: SitesNetwork, files: FileResolver) -> Network:
    rows = read_sites(document.sites, Site, SITES, files)
    points, is_geographic = _points(rows)
    projection = Projection.around(points, is_geographic=is_geographic)
    points_m = projection.to_metres(points)
    row_sites, first_rows = _masts(points_m)
    site_index = _site_index(rows, row_sites)
    positions_m = points_m[first_rows]

    ring, place = _ring(document, is_geographic, files)
    boundary = None
    if ring is not None:
        polygon = boundary_polygon(ring, projection, place)
        _check_inside(polygon, rows, points, projection)
        boundary = projected_boundary(polygon, positions_m, projection)
    layout = SiteLayout(
        positions_m=positions_m,
        projection=projection,
        spacing=Spacing.of(positions_m, document.radio),
        given_channels=_channels(rows.sites, row_sites),
        given_boundary=boundary,
        neighbors=min(document.neighbors, len(first_rows)),
        radio=document.radio,
    )
    masts = [rows.sites[row] for row in first_rows]
    return Network(
        document=document.model_copy(update={"sites": rows.sites, "boundary": ring}),
        layout=layout,
        site_ids=tuple(mast.id for mast in masts),
        site_index=site_index,
        row_sites=row_sites,
        cache_sizes=rows.cache_sizes(row_sites),
        warnings=(*rows.warnings, *site_notices(layout, masts, row_sites)),
        columns=rows.columns,
    )


def _points(rows: SiteRows[Site]) -> tuple[Floats, bool]:
    """(rows, 2) [lon, lat] or [x_m, y_m], and whether it is the former."""
    is_geographic = rows.sites[0].lat is not None
    for row, site in enumerate(rows.sites):
        if (site.lat is not None) != is_geographic:
            keys = "lat and lon" if is_geographic else "x_m and y_m"
            raise InputError(
                rows.place_of(row, "x_m" if is_geographic else "lat"),
                f"the first site has {keys}; give all positions in the same way",
            )
        if site.lat is None or site.lon is None:
            continue
        if abs(site.lat) > 90:
            seem_swapped = abs(site.lat) <= 360 and abs(site.lon) <= 90
            hint = "lat and lon seem swapped" if seem_swapped else "metres go in x_m and y_m"
            raise InputError(
                rows.place_of(row, "lat"), f"a latitude is from -90 to 90, not {site.lat:g}; {hint}"
            )
        if not -180 <= site.lon <= 360:
            raise InputError(
                rows.place_of(row, "lon"), f"a longitude is from -180 to 180, not {site.lon:g}"
            )
    points = [(s.lon, s.lat) if is_geographic else (s.x_m, s.y_m) for s in rows.sites]
    return np.array(points, dtype=np.float64), is_geographic


def _masts(points_m: Floats) -> tuple[Ints, Ints]:
    """Each row's mast, numbered in order of first appearance, and each mast's first row."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Rounded first, so that very many rows at one position don't make very many pairs.
    spots, spot = np.unique(np.round(points_m / _SAME_POSITION_M), axis=0, return_inverse=True)
    pairs = KDTree(spots).query_pairs(1.5, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(spots), len(spots)))
    group = connected_components(touching, directed=False)[1][spot]
    first_row_of_group = np.unique(group, return_index=True)[1]
    first_rows, mast = np.unique(first_row_of_group[group], return_inverse=True)
    return mast.astype(np.int32), first_rows.astype(np.int32)


def _site_index(rows: SiteRows[Site], row_sites: Ints) -> dict[str, int]:
    first_rows: dict[str, int] = {}
    for row, site in enumerate(rows.sites):
        first = first_rows.setdefault(site.id, row)
        if row_sites[first] != row_sites[row]:
            raise InputError(
                rows.place_of(row, "id"),
                f"the id {site.id!r} is also at {rows.place_of(first, 'id')}, with another "
                "position; give each site an id of its own",
            )
    return {site_id: int(row_sites[row]) for site_id, row in first_rows.items()}


def _channels(sites: list[Site], row_sites: Ints) -> tuple[str | None, ...]:
    """The first channel that each mast's rows give."""
    channels: list[str | None] = [None] * (row_sites.max() + 1)
    for site, mast in zip(sites, row_sites.tolist(), strict=True):
        channels[mast] = channels[mast] or site.channel
    return tuple(channels)


def _ring(
    document: SitesNetwork, is_geographic: bool, files: FileResolver
) -> tuple[Points | None, str]:
    """The boundary's points, and its place for messages."""
    source = document.boundary
    if source is None or isinstance(source, list):
        return source, "network.boundary"
    from cellcache.readers.boundary import read_boundary

    ring = read_boundary(source, geographic=is_geographic, files=files)
    return ring, source if isinstance(source, str) else source.path


def _check_inside(
    polygon: Shape, rows: SiteRows[Site], points: Floats, projection: Projection
) -> None:
    outside = np.flatnonzero(lie_outside(polygon, points, projection))
    if len(outside) == 0:
        return
    ids = list(dict.fromkeys(rows.sites[row].id for row in outside))
    subject = f"site {ids[0]!r} lies" if len(ids) == 1 else f"sites {some_of(ids)} lie"
    remedy = "widen the boundary, or leave out what lies beyond it"
    if projection.is_geographic and len(outside) == len(points):
        swapped = Projection(projection.centre[::-1], is_geographic=False)
        if not lie_outside(polygon, points[:, ::-1], swapped).all():
            remedy = "its points should be [lon, lat], and seem swapped"
    raise InputError(
        rows.place_of(int(outside[0]), "lat" if projection.is_geographic else "x_m"),
        f"{subject} outside the boundary; {remedy}",
    )
