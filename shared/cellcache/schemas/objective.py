"""The `objective` part of a problem document, and the metrics that it can maximise."""

from typing import Literal, NamedTuple, assert_never, get_args

from pydantic import Field

from cellcache.schemas.base import Document

Metric = Literal["rate", "success", "hit", "bytes"]
"""After adding one, mypy reports each `match` that lacks it, and a test reports the console."""


class MetricDefinition(NamedTuple):
    name: str
    unit: str | None = None
    """None for a share of the requests, or of their bytes."""
    uses_radio: bool = False
    """Whether utilities depend on the SINR, and so on the channel plan and a user's bandwidth."""
    uses_backhaul: bool = False
    """Whether they depend on a user's backhaul rate."""
    link_grid_steps: tuple[float, ...] = ()
    """Relative steps, finest first, for the grid of link classes in `network.links`. Interpolation
    errs by about step^2 / 8 times the utility's relative curvature, which is about 1 for `rate`."""

    @property
    def label(self) -> str:
        return f"{self.name}, {self.unit}" if self.unit else self.name


def metric_definition(metric: Metric) -> MetricDefinition:
    match metric:
        case "rate":
            steps = (0.02, 0.03, 0.045, 0.06, 0.08, 0.11)
            return MetricDefinition(
                "Rate", "Mbit/s", uses_radio=True, uses_backhaul=True, link_grid_steps=steps
            )
        case "success":
            return MetricDefinition(
                "Success probability", uses_radio=True, link_grid_steps=(0.01, 0.015, 0.02, 0.03)
            )
        case "hit":
            return MetricDefinition("Hit ratio")
        case "bytes":
            return MetricDefinition("Byte hit ratio")
        case _:
            assert_never(metric)


def metric_label(metric: str) -> str:
    """A metric's name and unit. One that only a newer service knows is shown as it is."""
    return next((metric_definition(m).label for m in get_args(Metric) if m == metric), metric)


class Objective(Document):
    """What to maximise: (1 - fairness_weight) x mean utility + fairness_weight x worst utility."""

    metric: Metric = "rate"
    """`rate` is in Mbit/s. `success` and `hit` are shares of requests, and `bytes` is the share of
    requested bytes that caches serve. With `reactive` or the `caches` layout, the default is
    `hit`."""
    sinr_threshold_db: float = Field(default=-5, ge=-100, le=100)
    """For `success`: the SINR, in dB, that a download from a cache must exceed."""
    rate_threshold_mbps: float | None = Field(default=None, gt=0)
    """For `success`: a rate, in Mbit/s, to exceed in place of the SINR threshold."""
    fairness_weight: float = Field(default=0, ge=0, le=1)
    """0 maximises the mean over requests, and 1 the worst user's utility."""
    fairness_tail: float = Field(default=0, ge=0, le=1)
    """The share of worst-served users whose mean is the worst utility (CVaR). 0 means one user."""
    fill_price: float = Field(default=0, ge=0, le=1e6)
    """The cost of fetching a file (`hit`) or a byte (`bytes`) at night, where a miss costs 1. The
    objective is net of it. With `reactive`, the default is 0.1."""
    requests_per_fill: float | None = Field(default=None, ge=1e-6, le=1e18)
    """How many requests, at all sites together, repay a fill. By default a back-test on the log
    chooses it, or else it is the sum of the demand's weights, if they are counts."""
