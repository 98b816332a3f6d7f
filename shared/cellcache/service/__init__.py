"""What the API and the worker share, in one folder for each subject.

A subject keeps its business rules in pure functions, and its SQL queries beside them. A function
that takes a `session` runs in the caller's transaction, and never commits.

The API, the dispatcher and a worker's parent process must not load numba, polars or scipy. So a
module that they import keeps any numerical import inside the function that needs it.
"""
