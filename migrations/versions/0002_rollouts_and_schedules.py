"""Active policies, manifests, sites' reports, and schedules."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0002"
down_revision = "0001"

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_rollouts()
    _create_sites()
    _create_schedules()


def _create_rollouts() -> None:
    op.create_table(
        "activations",
        *_listed_columns(),
        _required("network", sa.Text, sa.ForeignKey("networks.name"), index=True),
        _required("action", sa.Text),
        _required("policy_id", sa.Uuid),
        sa.Column("replaced_policy_id", sa.Uuid),
        sa.Column("fallback_id", sa.Uuid, sa.ForeignKey("activations.id")),
        _required("actor", sa.Text),
    )
    op.create_table(
        "rollouts",
        sa.Column("network", sa.Text, sa.ForeignKey("networks.name"), primary_key=True),
        _required("activation_id", sa.Uuid, sa.ForeignKey("activations.id")),
        _required("network_version_id", sa.Uuid, sa.ForeignKey("network_versions.id")),
        _required("policy_id", sa.Uuid, sa.ForeignKey("policies.id")),
        sa.Column("replaced_policy_id", sa.Uuid, sa.ForeignKey("policies.id")),
        sa.Column("rollback_policy_id", sa.Uuid, sa.ForeignKey("policies.id")),
    )


def _create_sites() -> None:
    op.create_table(
        "manifests",
        sa.Column("policy_id", sa.Uuid, _owned_by("policies"), primary_key=True),
        sa.Column("site_number", sa.Integer, primary_key=True),
        _required("tag", sa.Text),
        _required("digest", sa.Text),
        _required("file_count", sa.Integer),
        _required("changed_at", MOMENT),
        sa.Column("kept", sa.LargeBinary),
    )
    op.create_table(
        "site_reports",
        sa.Column("network", sa.Text, sa.ForeignKey("networks.name"), primary_key=True),
        sa.Column("site_id", sa.Text, primary_key=True),
        _required("mast_ids", ARRAY(sa.Text)),
        _required("digest", sa.Text),
        _required("file_count", sa.Integer),
        _required("reported_at", MOMENT),
        _required("files", sa.LargeBinary),
    )


def _create_schedules() -> None:
    op.create_table(
        "schedules",
        *_listed_columns(),
        _required("name", sa.Text, unique=True),
        _required("cron", sa.Text),
        _required("time_zone", sa.Text),
        _required("network", sa.Text, sa.ForeignKey("networks.name")),
        _required("demand", sa.Text, sa.ForeignKey("demands.name")),
        _required("activate", sa.Boolean),
        sa.Column("redraw_every", sa.Integer),
        _required("settings", sa.JSON),
        _required("document", sa.JSON),
        _required("updated_at", MOMENT),
        sa.Column("next_run_at", MOMENT),
        _required("redraw_count", sa.Integer),
        _required("runs_since_redraw", sa.Integer),
    )
    op.create_table(
        "schedule_runs",
        *_listed_columns(),
        _required("schedule_id", sa.Uuid, _owned_by("schedules")),
        _required("job_id", sa.Uuid, _owned_by("jobs"), unique=True),
        _required("trigger", sa.Text),
        sa.Column("slot", MOMENT),
        sa.Column("result", sa.JSON),
        sa.UniqueConstraint("schedule_id", "slot"),
    )


def _listed_columns() -> list[Any]:
    return [
        sa.Column("id", sa.Uuid, primary_key=True),
        _required("serial", sa.BigInteger, sa.Identity(), unique=True),
        _required("created_at", MOMENT, server_default=sa.func.clock_timestamp()),
    ]


def _required(name: str, *arguments: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *arguments, nullable=False, **options)


def _owned_by(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
