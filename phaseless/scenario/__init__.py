"""A scenario: one validated description of an experiment, for every way of running it."""

from phaseless.scenario.files import load_scenario, parse_scenario
from phaseless.scenario.scenario import Scenario

__all__ = ["Scenario", "load_scenario", "parse_scenario"]
