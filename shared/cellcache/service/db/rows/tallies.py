"""What is left of jobs that have been deleted, so that the metrics' counters never fall."""

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import Row


class JobTallyRow(Row):
    """Filled by a trigger on `jobs`, which also sees the deletions that cascade."""

    __tablename__ = "deleted_job_tallies"

    kind: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(primary_key=True)
    duration_class: Mapped[int] = mapped_column(primary_key=True)
    """The least n >= 0 such that the jobs ran for at most 2 ** n seconds; -1 if they never ran."""
    job_count: Mapped[int] = mapped_column(BigInteger)
    total_s: Mapped[float]
