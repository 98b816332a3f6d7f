"""The objective restricted to candidate files, shared by the solver, bounds and placement."""
