"""Running a scenario against a device for a set time, with no service around it."""

import logging
from collections.abc import Callable, Sequence

from phaseless.control.waveform import Waveform
from phaseless.device.protocol.messages import Feature
from phaseless.errors import PhaselessError
from phaseless.runlog.contents import RunContents
from phaseless.runlog.records import Record
from phaseless.runlog.store import RunStore
from phaseless.scenario import Scenario
from phaseless.support.precedence import Precedence
from service.drivers import Link, make_link
from service.loop.recorder import Recorder
from service.loop.session import Session

LinkRun = RunContents


def run_on_device(
    scenario: Scenario,
    address: str | Link,
    waveforms: Waveform | Sequence[Waveform] = (),
    duration_ms: float | None = None,
    store: RunStore | None = None,
    cancelled: Callable[[], bool] = lambda: False,
    forward: Callable[[list[Record]], None] | None = None,
) -> LinkRun:
    """Run until `duration_ms` (by default the scenario's) has passed on the device's clock, or
    its recording ends, and return the run's log. A fault is raised once the device has stopped.

    `forward` is given the records as they are logged, on the recorder's thread.
    """
    link = make_link(scenario, address) if isinstance(address, str) else address
    waveforms = [waveforms] if isinstance(waveforms, Waveform) else waveforms
    duration_ms, store = duration_ms or scenario.duration_ms, store or RunStore()
    recorder = Recorder(forward)
    session = Session(scenario, waveforms, link, recorder.append)
    try:
        session.connect()
        if duration_ms is None and not session.device.identity.features & Feature.REPLAY:
            raise PhaselessError("duration_ms is missing, and this source never ends. Add it")
        for warning in session.warnings:
            logging.getLogger("phaseless").warning("warning: %s", warning)
        total = session.device.dac.ticks(duration_ms) if duration_ms else float("inf")
        recorder.expect(log := store.create())
        with Precedence() as precedence:
            session.start()
            counters = session.counters
            while session.state == "running" and not cancelled():
                precedence.review()
                session.turn()
                if fault := recorder.fault():
                    session.fail(fault, device_is_sound=True)
                if counters["samples"] + counters["lost_samples"] >= total:
                    break
    finally:
        known = session.fault  # closing clears it, and the last stimulus may bring another
        session.close()
        recorder.close()
    if fault := known or session.fault or recorder.fault():
        raise fault
    return store.open(log.id)
