"""A policy's prefill, and the reactive tier in a site's report."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("policy_sites", sa.Column("prefill", sa.LargeBinary))
    op.add_column("site_reports", sa.Column("reactive_files", sa.LargeBinary))
