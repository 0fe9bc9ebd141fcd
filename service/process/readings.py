"""What the detector and the policy have to show, read beside the loop and never by it."""

import time
from contextlib import suppress
from typing import Any

from phaseless.learning.learner import Learner
from phaseless.scenario.learning import asked_of
from service.loop import Session

LEARNING_EVERY_S = 0.25


class Readings:
    """Follows the last learner that answered events, until it has been read once more at rest."""

    def __init__(self) -> None:
        self._learner: Learner | None = None
        self._asked: dict[str, Any] = {}
        self._due_s = 0.0

    def take(self, session: Session) -> dict[str, Any]:
        """Each channel's `readouts`, and `learning` whenever there is news of it."""
        run = session.run
        plan = run.plan if run else None
        policy = plan.controller.policy if plan and plan.answers else None
        if plan and isinstance(policy, Learner) and policy is not self._learner:
            self._learner, self._due_s = policy, 0.0
            self._asked = asked_of(plan.scenario)
        taken: dict[str, Any] = {"readouts": []}
        # The loop may change these objects meanwhile. A torn reading is dropped, because the
        # thread that reads must live on to carry an abort's answer.
        with suppress(Exception):
            if plan and plan.controller.readout(0):
                taken["readouts"] = [plan.controller.readout(k) for k in range(plan.channels)]
            learner, active = self._learner, policy is self._learner
            if learner and (not active or time.monotonic() >= self._due_s):
                taken["learning"] = {**learner.progress, "active": active, "asked": self._asked}
                self._learner = learner if active else None
                self._due_s = time.monotonic() + LEARNING_EVERY_S
        return taken
