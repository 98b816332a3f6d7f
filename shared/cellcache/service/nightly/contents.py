"""What a policy asks each site to hold, and what each has reported.

Both stay packed until a site is asked for, so a whole city's take a few megabytes.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session, undefer

from cellcache.schemas.rollout import FileTable
from cellcache.service.db.clock import database_now
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.db.rows.policies import PolicyRow, PolicySiteRow
from cellcache.service.db.rows.rollout import ManifestRow, RolloutRow, SiteReportRow
from cellcache.service.inputs.sites import MastIds, Masts, read_masts
from cellcache.service.jobs.job_inputs import load_job_document
from cellcache.service.nightly.changes import NO_FILES
from cellcache.service.policies.site_parts import SitePart
from cellcache.service.policies.storage import no_such_policy
from cellcache.settings import Settings

PACKED_MANIFEST = func.coalesce(ManifestRow.kept, PolicySiteRow.placement)
SAME_SITE = (ManifestRow.policy_id == PolicySiteRow.policy_id) & (
    ManifestRow.site_number == PolicySiteRow.site_number
)


class SiteFiles(SitePart):
    """Packs as a `SitePlacement` does, but may lack some sizes."""

    sizes: list[float | None] | None = None
    urls: list[str | None] | None = None


def pack_files(table: FileTable) -> bytes:
    return SiteFiles(files=table.file, sizes=table.size, urls=table.url).pack()


def unpack_files(data: bytes) -> FileTable:
    part = SiteFiles.unpack(data)
    return FileTable(file=part.files, size=part.sizes, url=part.urls)


def job_of_policy(session: Session, policy_id: UUID) -> JobRow:
    job = session.scalar(select(JobRow).join(PolicyRow).where(PolicyRow.id == policy_id))
    if job is None:
        raise no_such_policy(policy_id)
    return job


def masts_of_policy(session: Session, policy_id: UUID) -> Masts:
    version_id = job_of_policy(session, policy_id).network_version_id
    assert version_id is not None
    return read_masts(session, version_id)


def sites_out_of_service(session: Session, policy_id: UUID) -> set[int]:
    """Their numbers, by the constraints that the policy was made under."""
    job = job_of_policy(session, policy_id)
    if "out_of_service" not in job.settings.get("constraints", {}):
        return set()
    numbers = masts_of_policy(session, policy_id).numbers
    # A study keeps one document for all its points.
    document = load_job_document(session, job.parent_id or job.id)
    return {numbers[site] for site in document["constraints"]["out_of_service"]}


@dataclass(frozen=True)
class PolicyContents:
    masts: Masts
    packed: dict[int, bytes]
    manifests: dict[int, ManifestRow | None]
    """None throughout for a policy that has never been active."""

    @classmethod
    def read(cls, session: Session, policy_id: UUID, only: MastIds | None = None) -> Self:
        masts = masts_of_policy(session, policy_id)
        query = (
            select(PolicySiteRow.site_number, PACKED_MANIFEST, ManifestRow)
            .select_from(PolicySiteRow)
            .outerjoin(ManifestRow, SAME_SITE)
            .where(PolicySiteRow.policy_id == policy_id)
        )
        if only is not None:
            query = query.where(PolicySiteRow.site_number == masts.number_of(only))
        rows = session.execute(query).all()
        if only is None and not rows:
            raise no_such_policy(policy_id)
        return cls(masts, {row[0]: row[1] for row in rows}, {row[0]: row[2] for row in rows})

    def files_of(self, ids: MastIds) -> FileTable | None:
        """None where the policy has no such mast."""
        number = self.masts.number_of(ids)
        return None if number is None else unpack_files(self.packed[number])

    def manifest_of(self, ids: MastIds) -> ManifestRow | None:
        number = self.masts.number_of(ids)
        return None if number is None else self.manifests[number]


@dataclass(frozen=True)
class Reports:
    by_id: dict[str, SiteReportRow]

    @classmethod
    def read(
        cls, session: Session, network: str, only: MastIds | None = None, *, files: bool = True
    ) -> Self:
        query = select(SiteReportRow).where(SiteReportRow.network == network)
        if only is not None:
            query = query.where(SiteReportRow.mast_ids.overlap(list(only)))
        if files:
            query = query.options(undefer(SiteReportRow.files))
        rows = session.scalars(query.order_by(SiteReportRow.reported_at))
        return cls({each: row for row in rows for each in row.mast_ids})

    def latest_of(self, ids: MastIds) -> SiteReportRow | None:
        rows = (self.by_id[each] for each in ids if each in self.by_id)
        return max(rows, key=lambda row: row.reported_at, default=None)


@dataclass(frozen=True)
class Holdings:
    """What a network's sites are taken to hold: their reports, or else their manifests."""

    active: PolicyContents | None
    reports: Reports
    stale_before: datetime

    @classmethod
    def read(
        cls, session: Session, settings: Settings, network: str, only: MastIds | None = None
    ) -> Self:
        rollout = session.get(RolloutRow, network)
        return cls(
            active=PolicyContents.read(session, rollout.policy_id, only) if rollout else None,
            reports=Reports.read(session, network, only),
            stale_before=database_now(session) - timedelta(seconds=settings.report_lifetime_s),
        )

    def standing_report(self, ids: MastIds) -> SiteReportRow | None:
        """A report lapses once it is old and the site has since been asked for other files.

        Until then, silence more likely means a missed fill. But a site that fills and never reports
        again must not be planned from the same old contents for ever.
        """
        report = self.reports.latest_of(ids)
        manifest = self.active and self.active.manifest_of(ids)
        if report and manifest and report.reported_at < min(manifest.changed_at, self.stale_before):
            return None
        return report

    def files_of(self, ids: MastIds) -> FileTable:
        if (report := self.standing_report(ids)) is not None:
            return unpack_files(report.files)
        return (self.active and self.active.files_of(ids)) or NO_FILES
