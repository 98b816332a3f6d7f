"""API keys, the audit, and the tally of deleted jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

MOMENT = sa.DateTime(timezone=True)
NOW = sa.func.clock_timestamp()


def upgrade() -> None:
    _create_keys()
    _create_audit()
    _create_tallies()


def _create_keys() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("network", sa.Text),
        sa.Column("site", sa.Text),
        sa.Column("created_at", MOMENT, nullable=False, server_default=NOW),
        sa.Column("revoked_at", MOMENT),
        sa.CheckConstraint(
            "(scope = 'site') = (network IS NOT NULL AND site IS NOT NULL)", name="bound"
        ),
    )


def _create_audit() -> None:
    op.create_table(
        "audit_records",
        sa.Column("id", sa.Uuid, primary_key=True),
        sa.Column("serial", sa.BigInteger, sa.Identity(), nullable=False, unique=True),
        sa.Column("created_at", MOMENT, nullable=False, server_default=NOW),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("target", sa.Text, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
        sa.Column("request_id", sa.Text),
    )


def _create_tallies() -> None:
    op.create_table(
        "deleted_job_tallies",
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, primary_key=True),
        sa.Column("duration_class", sa.Integer, primary_key=True),
        sa.Column("job_count", sa.BigInteger, nullable=False),
        sa.Column("total_s", sa.Double, nullable=False),
    )
    op.execute(
        """
        CREATE FUNCTION duration_class(seconds float8) RETURNS integer LANGUAGE sql IMMUTABLE AS $$
            SELECT CASE WHEN seconds IS NULL THEN -1
                ELSE ceil(ln(greatest(seconds, 1)) / ln(2))::integer END
        $$
        """
    )
    op.execute(
        """
        CREATE FUNCTION tally_deleted_jobs() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO deleted_job_tallies AS tally
            SELECT kind, state, duration_class(seconds), count(*), coalesce(sum(seconds), 0)
            FROM deleted, date_part('epoch', finished_at - started_at) AS seconds
            WHERE finished_at IS NOT NULL
            GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
            ON CONFLICT (kind, state, duration_class) DO UPDATE SET
                job_count = tally.job_count + excluded.job_count,
                total_s = tally.total_s + excluded.total_s;
            RETURN NULL;
        END $$
        """
    )
    op.execute(
        "CREATE TRIGGER tally_deleted_jobs AFTER DELETE ON jobs REFERENCING OLD TABLE AS deleted "
        "FOR EACH STATEMENT EXECUTE FUNCTION tally_deleted_jobs()"
    )
