"""A study's records with their truth, for users' own work. `dataset` lays them out, and `blocks` makes them."""
