"""Measurements of speed and endurance. Run them all with `make bench`."""
