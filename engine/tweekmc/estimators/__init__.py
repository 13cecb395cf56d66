"""Blind estimators of distance and ionosphere: pure functions on batches of records."""
