"""Jobs, their inputs and their policies."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_inputs()
    _create_jobs()
    _create_policies()
    _create_archives()


def _create_inputs() -> None:
    for names in ("networks", "demands"):
        op.create_table(
            names,
            sa.Column("name", sa.Text, primary_key=True),
            _required("last_version", sa.Integer),
        )
    op.create_table(
        "network_versions",
        *_version_columns("networks"),
        _required("layout", sa.Text),
        _required("mast_count", sa.Integer),
        _required("description", sa.JSON),
        _required("document", sa.JSON),
        _required("site_index", JSONB),
    )
    op.create_table(
        "demand_versions",
        *_version_columns("demands"),
        _required("summary", sa.JSON),
        sa.Column("erased_at", MOMENT),
    )


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        *_listed_columns(),
        _required("kind", sa.Text),
        _link("parent_id", "jobs", ondelete="CASCADE"),
        _link("network_version_id", "network_versions"),
        _link("demand_version_id", "demand_versions"),
        _required("settings", sa.JSON),
        _required("warnings", sa.JSON),
        _required("time_limit_s", sa.Double),
        _required("state", sa.Text, server_default="queued"),
        _required("publish_at", MOMENT, server_default=sa.func.now()),
        _required("publish_count", sa.Integer, server_default="0"),
        _required("attempts", sa.Integer, server_default="0"),
        sa.Column("claim_id", sa.Uuid),
        sa.Column("worker", sa.Text),
        sa.Column("lease_expires_at", MOMENT),
        _required("cancel_requested", sa.Boolean, server_default=sa.false()),
        sa.Column("progress", sa.JSON),
        sa.Column("history", sa.JSON),
        sa.Column("error", sa.JSON),
        sa.Column("started_at", MOMENT),
        sa.Column("heartbeat_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sa.CheckConstraint("(state = 'running') = (claim_id IS NOT NULL)", name="claimed"),
        sa.Index("ix_jobs_state_serial", "state", "serial"),
    )
    op.create_table(
        "idempotency_keys",
        sa.Column("key", sa.Text, primary_key=True),
        _required("fingerprint", sa.Text),
        _required("made_id", sa.Uuid),
        _required("created_at", MOMENT, server_default=sa.func.now(), index=True),
    )


def _create_policies() -> None:
    op.create_table(
        "policies",
        *_listed_columns(),
        _required("job_id", sa.Uuid, sa.ForeignKey("jobs.id"), unique=True),
        _required("method", sa.Text),
        _required("metric", sa.Text),
        _required("summary", sa.JSON),
    )
    op.create_table(
        "policy_sites",
        _owner("policy_id", "policies"),
        sa.Column("site_number", sa.Integer, primary_key=True),
        _required("site_id", sa.Text),
        sa.Column("cell_utility", sa.Double),
        _required("probabilities", sa.LargeBinary),
        _required("placement", sa.LargeBinary),
    )


def _create_archives() -> None:
    op.create_table(
        "archives",
        sa.Column("id", sa.Uuid, primary_key=True),
        _required("role", sa.Text),
        _link("job_id", "jobs", ondelete="CASCADE"),
        _link("demand_version_id", "demand_versions", ondelete="CASCADE"),
        _required("format", sa.Integer),
        _required("entries", sa.JSON),
    )
    op.create_table(
        "archive_chunks",
        _owner("archive_id", "archives"),
        sa.Column("position", sa.Integer, primary_key=True),
        _required("data", sa.LargeBinary),
    )
    # The chunks come compressed, so Postgres need not try.
    op.execute("ALTER TABLE archive_chunks ALTER data SET STORAGE EXTERNAL")


def _listed_columns() -> list[Any]:
    return [
        sa.Column("id", sa.Uuid, primary_key=True),
        _required("serial", sa.BigInteger, sa.Identity(), unique=True),
        _required("created_at", MOMENT, server_default=sa.func.clock_timestamp()),
    ]


def _version_columns(names: str) -> list[Any]:
    return [
        *_listed_columns(),
        sa.Column("name", sa.Text, sa.ForeignKey(f"{names}.name")),
        sa.Column("version", sa.Integer),
        _required("warnings", sa.JSON),
        _required("columns", sa.JSON),
        sa.UniqueConstraint("name", "version"),
    ]


def _required(name: str, *arguments: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *arguments, nullable=False, **options)


def _link(name: str, table: str, ondelete: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, sa.Uuid, sa.ForeignKey(f"{table}.id", ondelete=ondelete), index=True)


def _owner(name: str, table: str) -> sa.Column[Any]:
    reference = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Uuid, reference, primary_key=True)
