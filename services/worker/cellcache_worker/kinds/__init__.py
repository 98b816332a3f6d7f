"""The kinds of job, a module for each. `registry` lists them."""
