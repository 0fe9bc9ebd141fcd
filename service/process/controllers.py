"""Patches that change the kind of control in one step, with the detector that it needs."""

from collections.abc import Mapping
from typing import Any, Literal

from phaseless.control.pulse import Pulse
from phaseless.scenario import Scenario
from phaseless.scenario.learning import LearnControl, ground_of
from service.errors import StateError

Controller = Literal[
    "continuous", "on-off", "dual-threshold", "pi-amplitude", "pi-frequency", "phase-locked"
]
_SHARED = ("band_hz", "baseline_ms")


class Controllers:
    """Remembers each policy's and each detector's last settings, so that a return restores them."""

    def __init__(self, scenario: Scenario) -> None:
        self._detectors: dict[str, dict[str, Any]] = {}
        self._policies: dict[str, dict[str, Any]] = {}
        self._pulse: dict[str, Any] | None = None
        self.note(scenario)

    def note(self, scenario: Scenario) -> None:
        """This scenario has come into force."""
        self._scenario, control = scenario, scenario.control
        self._detectors[scenario.detector.kind] = scenario.detector.model_dump()
        if control:
            self._policies[control.policy] = control.model_dump(exclude={"enabled", "start_ms"})
            if isinstance(pulse := getattr(control, "pulse", None), Pulse):
                self._pulse = pulse.model_dump()

    def switch(self, policy: Controller) -> dict[str, Any]:
        """The band, the baseline's length and the pulse carry over.

        A pulse that the user never stated is not played unseen: control is then switched off.
        """
        kind, present = "phase" if policy == "phase-locked" else "band-power", self._scenario
        shared = {key: value for key, value in present.detector if key in _SHARED}
        control = self._policies.get(policy, {}) | {"policy": policy, "pulse": self._pulse}
        if self._pulse is None:
            amplitude = min(Pulse().amplitude, present.limits.mu)
            control |= {"pulse": {"amplitude": amplitude}, "enabled": False}
        detector = self._detectors.get(kind, {"kind": kind}) | shared
        return {"detector": detector, "control": control}

    def learn(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Learning as it was last set, but for `settings`; at first on the detector's band."""
        band = {"band_hz": getattr(self._scenario.detector, "band_hz", None)}
        control = self._policies.get("learn", band) | {"resume": None} | dict(settings)
        return {"control": control | {"policy": "learn", "enabled": True}}


def check_time_to_learn(scenario: Scenario, before: Scenario, time_s: float) -> None:
    """A patch may make a new learner, whose `seconds` still count from the start of the run.

    With little of them left, it would replace a result by a verdict on next to no trials.
    """
    control = scenario.control
    if not (isinstance(control, LearnControl) and control.enabled and control.seconds):
        return
    if time_s > control.seconds / 2 and ground_of(scenario) != ground_of(before):
        raise StateError(
            f"this change would begin learning afresh, with over half of its {control.seconds:g} s "
            "gone. Switch control off for the change, then press Learn or POST /v1/learning"
        )
