"""Refusals that come of the loop's state. The API names them without loading the loop."""

from phaseless.errors import PhaselessError


class StateError(PhaselessError):
    """The request is sound, but cannot be met in the loop's present state."""


class Interrupted(PhaselessError):
    """An abort came while something else was waiting for the device."""
