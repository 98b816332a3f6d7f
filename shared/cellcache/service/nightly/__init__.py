"""The nightly loop: schedules and their runs, the active policy, and what each site holds."""
