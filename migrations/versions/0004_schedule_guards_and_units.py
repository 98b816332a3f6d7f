"""A schedule's guards, and the unit of its cache size."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("schedules", sa.Column("max_moved_share", sa.Double))
    op.add_column("schedules", sa.Column("min_request_share", sa.Double))
    for table in ("schedules", "schedule_runs"):
        op.add_column(table, sa.Column("size_unit", sa.Text))
    _derive_units()
    for table in ("schedules", "schedule_runs"):
        op.alter_column(table, "size_unit", nullable=False)


def _derive_units() -> None:
    """Take the unit of the last demand version that each schedule is known to have accepted.

    That is the newest version that existed when the schedule was stored, or on which a run
    succeeded. If all of those have been pruned, the oldest remaining version stands in.
    """
    op.execute(
        """
        UPDATE schedules SET size_unit = (
            SELECT CASE WHEN summary->>'has_sizes' = 'true' THEN 'catalog' ELSE 'files' END
            FROM demand_versions AS demand
            WHERE demand.name = schedules.demand
            ORDER BY CASE WHEN demand.created_at <= schedules.updated_at OR EXISTS (
                SELECT FROM schedule_runs JOIN jobs ON jobs.id = job_id
                WHERE schedule_id = schedules.id AND state = 'succeeded'
                    AND demand_version_id = demand.id
            ) THEN version ELSE -version END DESC
            LIMIT 1
        )
        """
    )
    op.execute(
        "UPDATE schedule_runs SET size_unit = schedules.size_unit "
        "FROM schedules WHERE schedules.id = schedule_id"
    )
