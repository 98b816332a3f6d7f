"""The simulations: synthetic problems, each solved by several policies."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from cellcache.arrays import Floats
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.formats.documents.generation import PaperPreset
from cellcache.formats.documents.policy import PolicySummary
from cellcache.formats.documents.problem import ProblemSettings
from cellcache.formats.documents.settings import Method, Metric, Objective, SolverSettings
from cellcache.network.network import Network
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.network.utility_tables import UtilityTables
from cellcache.planning.load import assemble
from cellcache.planning.solve import solve

RANDOM_SITE_COUNT = 7


class Setting(NamedTuple):
    """The defaults are the paper's."""

    metric: Metric = "rate"
    similarity: float = 0.2
    locality_skew: float = 1.0
    activity_skew: float = 0.4


class Planner(NamedTuple):
    method: Method
    fairness_weight: float = 0.0


@dataclass(frozen=True)
class Trial:
    setting: Setting
    planner: Planner
    seed: int
    """Fixes the demand, a random layout, and whatever the method draws."""


@dataclass(frozen=True, eq=False)
class Outcome:
    summary: PolicySummary
    user_utility: Floats


@dataclass(frozen=True)
class Laboratory:
    """What all trials have in common."""

    random_layout: bool
    solver: SolverSettings

    def network(self, seed: int) -> Network:
        return _network(seed if self.random_layout else None)

    def run(self, trial: Trial) -> Outcome:
        setting, planner, network = trial.setting, trial.planner, self.network(trial.seed)
        preset = PaperPreset(
            seed=trial.seed,
            similarity=setting.similarity,
            locality_skew=setting.locality_skew,
            activity_skew=setting.activity_skew,
        )
        settings = ProblemSettings(
            cache_size=preset.cache_size,
            objective=Objective(metric=setting.metric, fairness_weight=planner.fairness_weight),
            solver=self.solver.model_copy(update={"method": planner.method, "seed": trial.seed}),
        )
        problem = assemble(network, generate_demand(preset, network), settings)
        policy = solve(problem, table_source=_remembered_tables)
        return Outcome(policy.summary, policy.user_utility)

    def run_all(self, trials: Sequence[Trial], processes: int) -> Iterator[Outcome]:
        """In the order of `trials`. Problems this small keep one core busy, so each has its own."""
        if processes == 1:
            yield from map(self.run, trials)
            return
        # Spawned, as a forked child hangs once its parent has used polars. Ctrl-C is the parent's.
        pool = ProcessPoolExecutor(
            processes,
            multiprocessing.get_context("spawn"),
            initializer=_leave_interrupts_to_parent,
        )
        try:
            yield from pool.map(self.run, trials)
        finally:
            pool.shutdown(cancel_futures=True)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@cache
def _network(seed: int | None) -> Network:
    preset = PaperPreset() if seed is None else PaperPreset(seed=seed, sites=RANDOM_SITE_COUNT)
    return preset_network(preset)


_tables: dict[str, UtilityTables] = {}


def _remembered_tables(request: TableRequest) -> UtilityTables:
    if request.key not in _tables:
        _tables[request.key] = compute_tables(request)
    return _tables[request.key]
