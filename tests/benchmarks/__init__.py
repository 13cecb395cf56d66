"""Speed and memory, as ratios within one run. The `bench` targets of the Makefile run these."""
