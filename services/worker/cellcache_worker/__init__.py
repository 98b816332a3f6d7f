"""The worker, which runs jobs, and the dispatcher, which keeps the queue moving."""
