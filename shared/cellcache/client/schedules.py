"""Calls on schedules."""

from collections.abc import Iterator

from cellcache.client.connection import Connection, step
from cellcache.client.uploads import DocumentSource
from cellcache.schemas.jobs import Job
from cellcache.schemas.schedules import Schedule, ScheduleDocument, ScheduleRun
from cellcache.schemas.stored import Page


class ScheduleCalls(Connection):
    def put_schedule(self, name: str, schedule: DocumentSource) -> Schedule:
        """Create a schedule, or replace it."""
        return self._upload(Schedule, "PUT", _path(name), (schedule, ScheduleDocument))

    def change_schedule(self, name: str, changes: DocumentSource) -> Schedule:
        """Change only the keys given. None takes a key back to its default."""
        return self._upload(Schedule, "PATCH", _path(name), (changes, ScheduleDocument))

    def get_schedule(self, name: str) -> Schedule:
        return self._get(Schedule, _path(name))

    def list_schedules(self, *, network: str | None = None) -> Iterator[Schedule]:
        return self._list(Page[Schedule], "/v1/schedules", network=network)

    def run_schedule(self, name: str, *, idempotency_key: str | None = None) -> Job:
        """Run it now. Refused while its last job is open."""
        return self._call(Job, "POST", f"{_path(name)}/run", idempotency_key=idempotency_key)

    def list_schedule_runs(self, name: str) -> Iterator[ScheduleRun]:
        """Newest first."""
        return self._list(Page[ScheduleRun], f"{_path(name)}/runs")

    def pause_schedule(self, name: str) -> Schedule:
        return self._call(Schedule, "POST", f"{_path(name)}/pause")

    def resume_schedule(self, name: str) -> Schedule:
        return self._call(Schedule, "POST", f"{_path(name)}/resume")

    def delete_schedule(self, name: str) -> None:
        """Its open job is cancelled. The active policy stays."""
        self._send("DELETE", _path(name))


def _path(name: str) -> str:
    return f"/v1/schedules/{step(name)}"
