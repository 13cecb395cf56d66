"""What is worked out from the samples of a store."""
