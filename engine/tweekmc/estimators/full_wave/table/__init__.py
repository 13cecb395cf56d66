"""A station's table of modes: `station` solves it, `cache` keeps it on disk, and `paths` has the field around."""
