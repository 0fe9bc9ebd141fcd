"""Running a scenario against a device for a set time, with no service around it."""

import logging
from collections.abc import Callable, Sequence

from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.protocol.messages import Feature
from phaseless.recordings.runlog.contents import RunContents
from phaseless.recordings.runlog.records import Record
from phaseless.scenario import Scenario
from service.links import Link, make_link
from service.session.session import Session

LinkRun = RunContents


def run_on_device(
    scenario: Scenario,
    address: str | Link,
    waveforms: Waveform | Sequence[Waveform] = (),
    duration_ms: float | None = None,
    journal: Callable[[Record], None] | None = None,
) -> LinkRun:
    """Run until `duration_ms` (by default the scenario's) has passed on the device's clock, or
    its recording ends. Sample numbers in the result count from the start of the run.

    A fault is raised, after the device has been stopped. `journal` sees every record too.
    """
    link = make_link(scenario, address) if isinstance(address, str) else address
    records: list[Record] = []

    def keep(record: Record) -> None:
        records.append(record)
        if journal:
            journal(record)

    waveforms = [waveforms] if isinstance(waveforms, Waveform) else waveforms
    session = Session(scenario, waveforms, link, keep)
    duration_ms = duration_ms or scenario.duration_ms
    try:
        session.connect()
        if duration_ms is None and not session.device.identity.features & Feature.REPLAY:
            raise PhaselessError("duration_ms is missing, and this source never ends. Add it")
        for warning in session.warnings:
            logging.getLogger("phaseless").warning("warning: %s", warning)
        total = session.device.dac.ticks(duration_ms) if duration_ms else float("inf")
        session.start()
        counters = session.counters
        while session.state == "running" and counters["samples"] + counters["lost_samples"] < total:
            session.turn()
        fault = session.fault
        session.stop()
    finally:
        session.close()
    if fault:
        raise fault
    return RunContents(records)
