"""The forward model: pure functions on batches of arrays, in SI units."""
