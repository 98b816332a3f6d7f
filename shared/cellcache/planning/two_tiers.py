"""A plan beside reactive caches: its pinned tier as an ordinary problem, and then its prefill."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.learning.history import format_day
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.reactive.back_test import NO_PLAN
from cellcache.reactive.caches import Caches
from cellcache.reactive.forecast import LATER_DISCOUNTS
from cellcache.reactive.plan import ReactivePlan
from cellcache.schemas.base import Notice
from cellcache.schemas.reactive import ReactiveReport

# A cell without recent requests keeps this share of the traffic, so that its users still count.
_IDLE_SHARE = 1e-9


def pinned_problem(problem: Problem, plan: ReactivePlan) -> Problem:
    """The problem of filling the pinned share of each cache."""
    inputs, limits = plan.inputs, problem.constraints
    required = limits.pinned @ limits.file_sizes
    limits = replace(
        limits, capacity=np.maximum(plan.choice.pinned_share * limits.capacity, required)
    )
    if problem.objective.fairness_weight:
        # Fairness needs each user's own preferences, which only the ordinary forecast has.
        return replace(problem, constraints=limits, reactive=None)

    forecast, periods = plan.night.forecast, 1 + LATER_DISCOUNTS.sum()
    rates = (forecast.next + forecast.later) / periods * inputs.traffic.per_request[forecast.file]
    profiles = csr_array((rates, forecast.file, forecast.start), limits.pinned.shape, copy=True)
    profiles.sort_indices()
    traffic = np.maximum(inputs.recent_traffic, profiles.sum(axis=1))
    traffic += _IDLE_SHARE * (traffic.sum() or 1)
    profiles.data /= np.repeat(traffic, np.diff(profiles.indptr))
    if inputs.fill_price:
        repaying = traffic.sum() * periods * (plan.choice.scale or 1)
        limits = replace(limits, fill_cost=inputs.fetch_cost / repaying)
    demand = replace(_with_traffic(problem.demand, traffic), profiles=profiles)
    return replace(problem, demand=demand, constraints=limits, reactive=None)


def _with_traffic(demand: Demand, traffic: Floats) -> Demand:
    """The same users in the same cells, in proportion to `traffic`. Cell i follows profile i."""
    user, site = demand.visits.user, demand.visits.site
    weight = demand.activity[user] * demand.visits.share
    weight *= traffic[site] / np.bincount(site, weight)[site]
    activity = np.bincount(user, weight, len(demand.user_ids))
    visits = Visits(user, site, profile=site, share=weight / activity[user])
    return replace(demand, activity=activity / activity.sum(), visits=visits)


def with_prefill(policy: Policy, problem: Problem, plan: ReactivePlan) -> Policy:
    """`policy`, which solves the pinned problem, completed to a plan for both tiers."""
    limits, pinned = problem.constraints, policy.placement.sign()
    prefill = plan.selector.prefill(plan.night, pinned, plan.choice.scale)
    # Some of `current` is dropped or evicted before the prefill, and must then be fetched again.
    missed = Caches.holding("lru", limits, pinned, plan.inputs.recency).fill(pinned, prefill)
    report = ReactiveReport(
        eviction=plan.inputs.settings.eviction,
        pinned_share=plan.choice.pinned_share,
        size_unit=problem.size_unit,
        pinned_size=(pinned @ limits.file_sizes).sum(),
        prefill_size=(prefill.sign() @ limits.file_sizes).sum(),
        fill_size=(limits.fetch_size(pinned) + missed @ limits.file_sizes).sum(),
        back_test=plan.back_test,
    )
    warnings = [*policy.summary.warnings, *_warnings(problem, plan)]
    summary = policy.summary.model_copy(update={"reactive": report, "warnings": warnings})
    return replace(policy, summary=summary, prefill=prefill)


def _warnings(problem: Problem, plan: ReactivePlan) -> list[Notice]:
    test, messages = plan.back_test, {}
    if test is None:
        messages["log_too_short_to_back_test"] = (
            "The log has too few requests to test a plan on. Until it has more, `auto` pins "
            "nothing, and only likely files are prefilled."
        )
    elif plan.choice == NO_PLAN:
        messages["planning_gains_nothing"] = (
            "On the log's last nights, no plan clearly beat the reactive caches alone. This one "
            "therefore leaves the caches to themselves."
        )
    elif test.priced_traffic > test.reactive_only_priced_traffic:
        messages["plan_lost_in_back_test"] = (
            f"On the log's last nights, this plan's priced traffic was {test.priced_traffic:.3f}, "
            f"and that of the reactive caches alone {test.reactive_only_priced_traffic:.3f}. "
            "Pin less, or set `reactive.pinned_share` to `auto`."
        )
    if plan.change_day is not None:
        messages["popularity_changed"] = (
            f"The most popular files lost most of their requests at {format_day(plan.change_day)}. "
            "The plan is based only on the requests since then."
        )
    if problem.objective.fairness_weight and not plan.choice.pinned_share:
        messages["fairness_without_pins"] = (
            "Fairness applies only to the pinned tier, and this plan pins nothing. To favour the "
            "worst-served users, set `reactive.pinned_share` above 0."
        )
    return [Notice(code=code, message=message) for code, message in messages.items()]
