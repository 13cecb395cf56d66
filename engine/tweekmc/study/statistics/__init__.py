"""The statistics of a cell's `errors`, and what `storms` change about them."""
