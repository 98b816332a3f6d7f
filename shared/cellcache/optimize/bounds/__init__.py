"""Upper bounds on the objective. All are values of a Lagrangian dual."""
