"""The solver's heuristic parameters. They affect speed and quality, but never a bound's validity.

`python -m benchmarks.tuning` shows the effect of halving and of doubling each field. Constants that
had little effect there are fixed where they are used. A cost counts inner-loop iterations.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # All searches (search.py)
    candidate_factor: float = 1.4
    """A site's candidates per file in its cache and per site that can serve a request."""
    min_total_candidates: int = 2000
    """With so few pairs in the whole network, excluding more saves no time."""
    progress_divisor: float = 25
    """Work goes on while each round closes at least the gap divided by this."""
    max_perturbation: float = 0.4
    """The largest sigma of the log-normal noise on the gains."""

    # Annealing, without fairness (mean.py)
    cold_start_beta: float = 0.7
    """The first inverse temperature from a random start. It is low enough to forget the start."""
    warm_start_beta: float = 4.0
    """The first inverse temperature from a good start, which keeps most of that start."""
    first_sweeps: int = 8
    """The sweeps of the first round."""
    round_growth: int = 3
    """How many times longer each round is than the last."""
    pattern_sweeps: int = 32
    """The sweeps of the only round where the pattern bound applies."""
    restart_cost: float = 1e6
    """The number of restarts is this, divided by the cost of a pass over the working set."""
    max_rounding_tries: int = 400
    """The most tries of the search for whole files."""
    rounding_cost: float = 1e8
    """That search gets no more tries than this, divided by the cost of a sweep."""
    retention_bonuses: tuple[float, ...] = (0.25, 0.05, 0.01)
    """Shares of a held file's standalone gain, in the order in which they are tried."""

    # The bounds (search.py)
    max_pattern_sites: int = 13
    """The most sites for the pattern bound, whose work doubles with each site."""
    max_bucket_sites: int = 14
    """The most sites in a table of the decomposition, whose work also doubles with each."""
    min_decomposition_gap: float = 0.005
    """A smaller gap is not worth the decomposition's time."""
    decomposition_cost: float = 2e10
    """It takes no more steps than this, divided by the cost of one."""
    multiplier_step: float = 0.2
    """The relaxation's dual step. A smaller one is slower at first, and better in the end."""
    steps_per_check: int = 8
    """The relaxation's steps between two evaluations of its bound."""
    bound_tolerance: float = 3
    """The relaxation stops at an estimated error of this many times `Search.min_progress`."""

    # The primal-dual method, with fairness (fair.py)
    site_rate: float = 0.15
    """Scales the sites' steps, which are stable while its product with `dual_rate` is below 1."""
    dual_rate: float = 6.0
    """Scales the dual weights' steps."""
    extrapolation: float = 2.0
    """How many iterations ahead the dual step looks, which damps oscillation."""
    regularisation: float = 0.3
    """Its strength in the first iteration."""
    max_decay_iterations: float = 70
    """The regularisation falls to a quarter within this many iterations."""
    weight_margin: float = 0.3
    """The dual weight that is spread over all users when candidates and steps are chosen."""
    max_epoch: int = 50
    """The most iterations on one working set."""
    min_iterations: int = 200
    """The iterations before the method may stall, or hand over to the linear programs."""
    stall_factor: float = 2
    """It stalls if its second half gained at most this many times `Search.min_progress`."""


DEFAULT_TUNING = Tuning()
