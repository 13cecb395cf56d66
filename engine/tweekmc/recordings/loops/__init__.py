"""Two crossed loops. `planes` has them as the station set them up, and `faults` checks their channels."""
