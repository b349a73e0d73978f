"""Validated, frozen settings."""

from noma_des.scenario.loading import ScenarioSource, load_scenario
from noma_des.scenario.schema import Scenario

__all__ = ["Scenario", "ScenarioSource", "load_scenario"]
