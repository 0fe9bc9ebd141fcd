"""Waveforms, detectors, policies, the player and the limits. No I/O and no clock."""
