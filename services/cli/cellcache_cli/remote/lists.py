"""The columns of each kind of list."""

from collections.abc import Sequence
from functools import singledispatch

from pydantic import BaseModel

from cellcache.client import Job, ListedNetwork, Schedule, ScheduleRun, StoredDemand, StoredPolicy
from cellcache.schemas.study import StudyJobRow
from cellcache_cli.remote.cells import Cells, percent, show_columns_of


def show_list(answers: Sequence[BaseModel]) -> None:
    show_columns_of([cells_of(answer) for answer in answers])


@singledispatch
def cells_of(answer: BaseModel) -> Cells:
    raise TypeError(f"a {type(answer).__name__} has no columns")


@cells_of.register
def _network(network: ListedNetwork) -> Cells:
    return {
        "Network": network.name,
        "Version": network.version,
        "Layout": network.layout,
        "Masts": network.mast_count,
        "Stored": network.created_at,
    }


@cells_of.register
def _demand(demand: StoredDemand) -> Cells:
    return {
        "Demand": demand.name,
        "Version": demand.version,
        "Users": demand.users,
        "Files": demand.files,
        "Sites": demand.sites,
        "Stored": demand.created_at,
        "Erased": demand.erased_at,
    }


@cells_of.register
def _job(job: Job) -> Cells:
    return {
        "Job": job.id,
        "Kind": job.kind,
        "Status": _status(job),
        "Network": job.network,
        "Demand": job.demand,
        "Submitted": job.created_at,
    }


@cells_of.register
def _policy(policy: StoredPolicy) -> Cells:
    return {
        "Policy": policy.id,
        "Network": policy.network,
        "Demand": policy.demand,
        "Method": policy.method,
        "Metric": policy.metric,
        "Objective": policy.objective,
        "Gap": _gap(policy.gap),
        "Made": policy.created_at,
    }


@cells_of.register
def _point(row: StudyJobRow) -> Cells:
    return {
        "Method": row.method,
        "Cache": None if row.cache_size is None else f"{row.cache_size:,.12g}",
        "Eta": f"{row.fairness_weight:g}",
        "Objective": row.objective,
        "Mean": row.network_utility,
        "Worst": row.min_user_utility,
        "Gap": _gap(row.gap),
        "Gain": percent(row.gain_over_local_popularity, "+.1%"),
        "Policy": row.policy_id or row.status,
    }


@cells_of.register
def _schedule(schedule: Schedule) -> Cells:
    return {
        "Schedule": schedule.name,
        "Cron": f"{schedule.cron} ({schedule.time_zone})",
        "Network": schedule.network,
        "Demand": schedule.demand,
        "Activates": schedule.activate,
        "Next run": "paused" if schedule.paused else next(iter(schedule.next_runs), None),
        "Last run": schedule.last_run and schedule.last_run.status,
    }


@cells_of.register
def _run(run: ScheduleRun) -> Cells:
    return {
        "Job": run.job_id,
        "Started": run.created_at,
        "Trigger": run.trigger,
        "Status": run.status,
        "Decision": run.result and run.result.decision,
        "Objective": run.result and run.result.objective,
        "Fetches": run.result and run.result.moves.fetch_count,
    }


def _status(job: Job) -> str:
    if job.status != "running":
        return job.status
    stage = "cancelling" if job.cancel_requested else job.progress.stage
    done = percent(job.progress.fraction, " .0%") or ""
    return f"running ({stage}{done})"


def _gap(gap: float | None) -> str | None:
    return None if gap is None else f"{max(0, gap):.3%}"
