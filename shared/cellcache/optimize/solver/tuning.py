"""The solver's heuristic parameters. No value can make a policy infeasible or a bound invalid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """`python -m benchmarks.tuning` shows the effect of halving and of doubling each field."""

    candidate_factor: float = 1.4
    extra_candidates: int = 10
    min_total_candidates: int = 2000
    candidate_growth: float = 1.5
    negligible_divisor: float = 10
    progress_divisor: float = 25
    ascent_divisor: float = 20
    max_ascent_sweeps: int = 30
    cold_start_beta: float = 0.7
    warm_start_beta: float = 4.0
    final_beta: float = 8.0
    max_perturbation: float = 0.4
    first_sweeps: int = 8
    max_sweeps: int = 2048
    round_growth: int = 3
    pattern_sweeps: int = 32
    bound_steps_per_sweep: int = 2
    max_restarts: int = 200
    restart_cost: float = 1e6
    annealing_bonus: float = 0.01
    dual_step: float = 0.2
    steps_per_check: int = 8
    bound_patience: float = 3
    max_pattern_sites: int = 13
    site_rate: float = 0.15
    dual_rate: float = 6.0
    extrapolation: float = 2.0
    regularisation: float = 0.3
    weight_margin: float = 0.3
    first_epoch: int = 8
    max_epoch: int = 50
    min_iterations: int = 200
    max_iterations: int = 20_000
    max_bound_steps: int = 64
    decay_scale: float = 7000
    min_decay: float = 20
    max_decay: float = 70
    stall_factor: float = 2
    min_gain_share: float = 1e-3
    trust_region_starts: int = 7
    trust_region_steps: int = 40
    trust_radius: float = 0.3
    max_rounding_tries: int = 400
    rounding_cost: float = 1e8
    retention_bonuses: tuple[float, ...] = (0.25, 0.05, 0.01)
    retention_sweeps: int = 12
    max_loss_factor: float = 3
    noise_divisor: float = 10


DEFAULT_TUNING = Tuning()
