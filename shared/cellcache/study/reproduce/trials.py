"""Run the simulations. A trial solves one synthetic problem with one caching scheme."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from cellcache.arrays import Floats
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.network.network import Network
from cellcache.optimize.monitor import IsCancelled
from cellcache.planning.load import assemble
from cellcache.planning.solve import cached_tables, solve
from cellcache.schemas.generation import PaperPreset
from cellcache.schemas.objective import Metric, Objective
from cellcache.schemas.policy import PolicySummary
from cellcache.schemas.problem import Method, ProblemSettings, SolverSettings

RANDOM_SITE_COUNT = 7


class Setting(NamedTuple):
    """The defaults are the paper's."""

    metric: Metric = "rate"
    similarity: float = 0.2
    locality_skew: float = 1.0
    activity_skew: float = 0.4


class Scheme(NamedTuple):
    method: Method
    fairness_weight: float = 0.0


@dataclass(frozen=True)
class Trial:
    setting: Setting
    scheme: Scheme
    seed: int
    """Fixes the demand, a random layout, and whatever the method draws."""


@dataclass(frozen=True, eq=False)
class Outcome:
    summary: PolicySummary
    user_utility: Floats


class TrialRunner:
    """Runs trials. It builds each layout, and each layout's tables, only once."""

    def __init__(self, solver: SolverSettings, *, random_layout: bool, threads: int) -> None:
        self._solver, self._random_layout, self._threads = solver, random_layout, threads
        self._networks: dict[int, Network] = {}
        self._tables = cached_tables()

    def networks(self, seeds: range) -> list[Network]:
        """The distinct layouts of these seeds."""
        return [self._network(seed) for seed in (seeds if self._random_layout else seeds[:1])]

    def run(self, trials: Sequence[Trial], on_done: Callable[[], None]) -> dict[Trial, Outcome]:
        """A problem this small cannot keep two cores busy, so trials run in parallel."""
        outcomes, abandoned = {}, threading.Event()
        pool = ThreadPoolExecutor(self._threads)
        try:
            running = [pool.submit(self._solve, trial, abandoned.is_set) for trial in trials]
            for trial, future in zip(trials, running, strict=True):
                outcomes[trial] = future.result()
                on_done()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
        return outcomes

    def _solve(self, trial: Trial, is_cancelled: IsCancelled) -> Outcome:
        setting, scheme, network = trial.setting, trial.scheme, self._network(trial.seed)
        preset = PaperPreset(
            seed=trial.seed,
            similarity=setting.similarity,
            locality_skew=setting.locality_skew,
            activity_skew=setting.activity_skew,
        )
        # The paper's figures are those of the probabilities, so whole files need no search.
        solver = {"method": scheme.method, "seed": trial.seed, "placement": "sampled"}
        settings = ProblemSettings(
            cache_size=preset.cache_size,
            objective=Objective(metric=setting.metric, fairness_weight=scheme.fairness_weight),
            solver=self._solver.model_copy(update=solver),
        )
        problem = assemble(network, generate_demand(preset, network), settings)
        policy = solve(problem, is_cancelled=is_cancelled, table_source=self._tables)
        return Outcome(policy.summary, policy.user_utility)

    def _network(self, seed: int) -> Network:
        if seed not in self._networks:
            sites = RANDOM_SITE_COUNT if self._random_layout else None
            self._networks[seed] = preset_network(PaperPreset(seed=seed, sites=sites))
        return self._networks[seed]
