"""Waveforms optimised on the closed loop itself."""
