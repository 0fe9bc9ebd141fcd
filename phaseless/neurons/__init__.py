"""Neuron models, their limit cycles and phase responses, and simulated tissue."""
