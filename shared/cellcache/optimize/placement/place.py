"""From a method's solution to the files that each site loads."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Offsets, Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.placement.contents import fit_and_rank
from cellcache.optimize.placement.sampling import could_be_drawn, site_offset, systematic_draw
from cellcache.optimize.solution import Solution
from cellcache.schemas.base import Notice
from cellcache.schemas.problem import SolverSettings

_STRANDED_SHARE = 0.05


def place(
    model: Model,
    constraints: Constraints,
    solution: Solution,
    site_ids: Sequence[str],
    settings: SolverSettings,
) -> Sparse:
    """(sites, files) Contents that keep every limit: 1 at a site's most useful file, 2 next..."""
    drawn = solution.contents
    if drawn is None:
        drawn = _draw(
            solution.probabilities, constraints, site_ids, model.demand.file_ids, settings
        )
    return fit_and_rank(model, constraints, solution, drawn)


def placement_warnings(constraints: Constraints, solution: Solution) -> list[Notice]:
    """Say so where draws cannot follow the probabilities, as files are large for the caches."""
    if solution.contents is not None:
        return []
    chances = solution.probabilities.tocoo()
    sizes, is_certain = constraints.file_sizes[chances.col], chances.data == 1
    room = constraints.capacity - np.bincount(chances.row, sizes * is_certain, chances.shape[0])
    is_stranded = ~is_certain & (sizes > room[chances.row] * (1 + 1e-6))
    share = (chances.data * sizes) @ is_stranded / (chances.data @ sizes or 1)
    if share < _STRANDED_SHARE:
        return []
    message = (
        f"{share:.0%} of the policy's cache space goes to files that do not fit whole beside the "
        "files it always caches. Placements will fall short of the policy, also on average: "
        "compare `placed`."
    )
    return [Notice(code="files_large_for_caches", message=message)]


def _draw(
    probabilities: Sparse,
    constraints: Constraints,
    site_ids: Sequence[str],
    file_ids: Sequence[str],
    settings: SolverSettings,
) -> Sparse:
    drawn = probabilities.copy()
    start, current = probabilities.indptr, constraints.current
    undecided = np.flatnonzero(probabilities.data < 1)
    place_in_line = _line_up(np.unique(probabilities.indices[undecided]), constraints, file_ids)
    for site in np.unique(np.searchsorted(start, undecided, side="right") - 1):
        row = slice(start[site], start[site + 1])
        files, chances = probabilities.indices[row], probabilities.data[row]
        held = np.isin(files, current.indices[current.indptr[site] : current.indptr[site + 1]])
        if held.any() and not settings.redraw and could_be_drawn(chances, held):
            drawn.data[row] = held
        else:
            line = np.argsort(place_in_line[files], kind="stable")
            offset = site_offset(settings.seed, site_ids[site])
            drawn.data[row][line] = systematic_draw(chances[line], offset)
    drawn.eliminate_zeros()
    return drawn


def _line_up(files: Offsets, constraints: Constraints, file_ids: Sequence[str]) -> Offsets:
    """An order that outlasts a renumbering of the files.

    By size first: a draw then picks evenly among sizes, and its total stays near the mean.
    """
    line = sorted(files.tolist(), key=lambda file: (constraints.file_sizes[file], file_ids[file]))
    place_in_line = np.zeros(len(file_ids), dtype=np.int64)
    place_in_line[line] = np.arange(len(line))
    return place_in_line
