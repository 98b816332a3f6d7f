"""One of the service's answers, in full."""

from functools import singledispatch

from pydantic import BaseModel

from cellcache.client import (
    ActivePolicy,
    Evaluation,
    Job,
    ReplayReport,
    RolloutStatus,
    Schedule,
    StoredDemand,
    StoredNetwork,
    StoredPolicy,
    Study,
)
from cellcache.schemas.objective import metric_definition
from cellcache.schemas.policy import Figures
from cellcache_cli import display
from cellcache_cli.remote.cells import show_facts
from cellcache_cli.remote.lists import cells_of, show_list

_MOST_SITES_NAMED = 10


def show_job(job: Job, result: BaseModel | None) -> None:
    told = getattr(result, "warnings", ())
    display.show_warnings(warning for warning in job.warnings if warning not in told)
    if isinstance(result, StoredPolicy):
        show_details(result)
        return
    show_details(job)
    if result is not None:
        display.say("")
        show_details(result)


@singledispatch
def show_details(answer: BaseModel) -> None:
    raise TypeError(f"a {type(answer).__name__} can't be shown")


@show_details.register
def _job(job: Job) -> None:
    more = {"Part of": job.parent_id, "Error": job.error and job.error.message}
    show_facts({**cells_of(job), "Ended": job.finished_at, **more})


@show_details.register
def _network(network: StoredNetwork) -> None:
    display.show_columns(network.columns)
    display.show_warnings(network.warnings)
    show_facts({"Network": network, **display.network_facts(network)})


@show_details.register
def _demand(demand: StoredDemand) -> None:
    display.show_inputs(demand.columns, learning=demand.learning)
    display.show_warnings(demand.warnings)
    show_facts({**cells_of(demand), "Demand": demand, "Version": None})
    display.say("")
    display.say(demand.verdict)


@show_details.register
def _policy(policy: StoredPolicy) -> None:
    display.show_warnings(policy.warnings)
    made_from = {"Network": policy.network, "Demand": policy.demand, "Made": policy.created_at}
    show_facts({"Policy": policy.id, "Job": policy.job_id, **made_from})
    display.say("")
    display.show_policy(policy)


@show_details.register
def _study(study: Study) -> None:
    show_list(study.rows)
    display.say("")
    display.say(f"{metric_definition(study.metric).label}. The gain is on local popularity.")


@show_details.register
def _replay(report: ReplayReport) -> None:
    display.show_warnings(report.warnings)
    display.show_replay(report)


@show_details.register
def _evaluation(evaluation: Evaluation) -> None:
    display.show_warnings(evaluation.warnings)
    rows: dict[str, Figures] = {"Policy": evaluation}
    if evaluation.placed is not None:
        rows["  as placed"] = evaluation.placed
    display.show_figures(evaluation.metric, rows)


@show_details.register
def _active(active: ActivePolicy) -> None:
    show_facts(
        {
            "Network": active.network,
            "Active policy": active.policy_id,
            "Made": active.policy.created_at,
            "Active since": active.activation.created_at,
            "Activated by": active.activation.actor,
            "A rollback gives": active.rollback_policy_id,
        }
    )


@show_details.register
def _rollout(rollout: RolloutStatus) -> None:
    facts: dict[str, object] = {"Active policy": rollout.policy_id, "Complete": rollout.is_complete}
    for state, count in rollout.counts:
        sites = [site.site for site in rollout.sites if site.state == state]
        named = ", ".join(sites[:_MOST_SITES_NAMED] + ["..."] * (count > _MOST_SITES_NAMED))
        facts[state.replace("_", " ").capitalize()] = f"{count:,}: {named}" if count else None
    show_facts(facts)


@show_details.register
def _schedule(schedule: Schedule) -> None:
    last = schedule.last_run
    outcome = last and (last.result.reason if last.result else last.error and last.error.message)
    show_facts({**cells_of(schedule), "Outcome": outcome, "In words": schedule.description})
