"""Recomputing the papers' results, and setting them beside what was published."""
