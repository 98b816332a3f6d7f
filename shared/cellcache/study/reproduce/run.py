"""All of the paper's result figures, each as an image and as a table."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cellcache.arrays import Floats
from cellcache.optimize.monitor import OnProgress
from cellcache.readers.csv_writer import write_csv
from cellcache.schemas.policy import Progress
from cellcache.schemas.problem import SolverSettings
from cellcache.study.reproduce.examples import example_figure, sources_figure
from cellcache.study.reproduce.figure import Figure, draw
from cellcache.study.reproduce.plays import plays_figure, synthetic_figure, theta_figure
from cellcache.study.reproduce.simulations import Design, Results
from cellcache.study.reproduce.trials import TrialRunner

FULL = Design(
    seeds=range(20),
    sweeps={
        "similarity": (0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0),
        "locality_skew": (0.0, 1.0, 2.0, 3.0, 4.0, 5.0),
        "activity_skew": (0.0, 0.4, 0.8, 1.2, 1.6),
    },
    fairness_weights=(0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0),
)
QUICK = Design(
    seeds=range(2),
    sweeps={
        "similarity": (0.2, 0.6, 1.0),
        "locality_skew": (0.0, 1.0, 5.0),
        "activity_skew": (0.4, 1.6),
    },
    fairness_weights=(0.0, 0.2, 1.0),
)
FULL_SOLVER = SolverSettings(time_limit_s=30)
QUICK_SOLVER = SolverSettings(time_limit_s=5, gap=0.02)


def reproduce(
    folder: Path,
    design: Design,
    runner: TrialRunner,
    plays: Floats | None,
    on_progress: OnProgress,
) -> list[Path]:
    """Write the figures and `solves.csv`, and return the images' paths.

    Without `plays`, the two figures of real data are left out.
    """
    makers: list[Callable[[], Figure]] = [
        partial(sources_figure, runner.networks(design.seeds)),
        partial(example_figure, 1),
        partial(example_figure, 2),
        partial(theta_figure, plays, design.seeds),
    ]
    if plays is not None:
        makers += [partial(plays_figure, plays), partial(synthetic_figure, plays, design.seeds)]
    trials = design.trials()
    done = itertools.count()

    def advance() -> None:
        step, total = next(done), len(makers) + len(trials)
        stage = "figures" if step < len(makers) else "simulations"
        on_progress(Progress(stage=stage, fraction=step / total))

    folder.mkdir(parents=True, exist_ok=True)
    images = []
    advance()
    for make in makers:
        images.append(_write(make(), folder))
        advance()
    results = Results(design, runner.run(trials, advance))
    write_csv(results.table(), folder / "solves.csv")
    return images + [_write(figure, folder) for figure in results.figures()]


def _write(figure: Figure, folder: Path) -> Path:
    write_csv(figure.table(), folder / f"{figure.name}.csv")
    image = folder / f"{figure.name}.png"
    draw(figure, image)
    return image
