"""The paper's Algorithm 1: a signomial program, solved as a series of geometric programs."""
