"""The problem without fairness as a mixed-integer program for HiGHS, to compare against."""

import highspy
import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from cellcache.optimize import highs
from cellcache.optimize.model import Solution
from cellcache.optimize.solver.search import Search
from cellcache.optimize.solver.tuning import DEFAULT_TUNING


def solve_milp(model, constraints, settings, monitor):
    """HiGHS gets the candidate pairs that `auto` starts with, which spares it most of the catalog.

    There is a 0/1 column for each pair, and a column for each term's copies beyond the first.
    """
    search = Search(model, constraints, settings, monitor, DEFAULT_TUNING)
    search.rebuild(model.activity, search.policy)
    working = search.working
    standalone, overlap = working.pairs.standalone, working.terms.overlap
    pair_count, term_count = len(standalone), len(overlap)
    loads, limits = working.limit_rows()
    rows = vstack(
        [
            hstack([loads, csr_array((len(limits), term_count))]),
            hstack([term_members(working), -eye_array(term_count)]),
        ]
    )
    upper = np.append(limits, np.ones(term_count))
    program = highs.maximiser(np.full(len(upper), -np.inf), upper, monitor)
    highs.add_columns(
        program,
        np.append(standalone, -overlap) / standalone.mean(),
        np.append(working.is_pinned, np.zeros(term_count)),
        np.append(working.pairs.file < model.file_count, np.full(term_count, np.inf)),
        rows,
    )
    whole = np.full(pair_count, int(highspy.HighsVarType.kInteger), dtype=np.uint8)
    program.changeColsIntegrality(pair_count, np.arange(pair_count, dtype=np.int32), whole)
    program.setOptionValue("mip_rel_gap", settings.gap)
    found = highs.run(program, monitor)
    x = 1.0 * working.is_pinned if found is None else np.round(found.col_value[:pair_count])
    is_optimal = program.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Solution(working.as_policy(x), "optimal" if is_optimal else "time_limit")


def term_members(working):
    """(terms, pairs) 1 where a pair belongs to a term."""
    terms = working.terms
    set_size = np.repeat(np.diff(terms.members.start), np.diff(terms.start))
    k, term = np.nonzero(np.arange(len(terms.pair))[:, None] < set_size)
    shape = (len(set_size), len(working.pairs.file))
    return csr_array((np.ones(len(term)), (term, terms.pair[k, term])), shape=shape)
