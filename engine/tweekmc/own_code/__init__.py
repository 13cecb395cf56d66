"""A user's own estimator or simulator: loading it, knowing it again, and sending it to workers."""
