"""Active policies, what sites hold, schedules and retention."""
