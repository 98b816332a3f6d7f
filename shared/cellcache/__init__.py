"""Which files each base station should cache tonight."""
