"""Upper bounds on the objective. Both are values of a Lagrangian dual."""
