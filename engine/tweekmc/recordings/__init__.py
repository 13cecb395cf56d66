"""The tweeks in recordings. `detection` finds them, `events` inverts them, and `network` matches them with strokes."""
