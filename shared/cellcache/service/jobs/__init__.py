"""Jobs: their records, the queue's state machine, and each kind's validation and inputs."""
