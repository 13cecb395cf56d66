"""A station's table of modes: `station` solves it, and `cache` keeps it on disk."""
