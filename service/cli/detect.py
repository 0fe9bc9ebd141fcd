"""`phaseless detect`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from phaseless.errors import PhaselessError
from service.cli.common import AsJson, Plot, parse_value, show, show_table, split_assignment

if TYPE_CHECKING:
    from phaseless.control.conditioning.conditioner import Conditioner
    from phaseless.recordings.channel import ReadOptions
    from phaseless.recordings.detection import Condition, Detection
    from phaseless.scenario.detectors import DetectorKind
    from phaseless.simulation.rhythm import Rhythm

_FLAGS = {"rate_hz": "--rate", "time_unit": "--time-unit", "allow_gaps": "--allow-gaps"}
_SMALLEST_SPIKE = 0.2  # of a full one
_MANY_MISSING = 0.05
_REMEDIES = {
    "mains_off": "--mains off",
    "mains_auto": "--mains auto",
    "stimulation": "--stimulation-hz",
    "reference": "--reference",
    "invert": "--invert",
    "keep_zeros": "--set conditioning.zeros_are_gaps=false",
    "unit": "--unit and the file's header",
}


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(detect)


def detect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording's file or folder.")],
    channel: Annotated[
        str | None, typer.Option(metavar="C", help="A name, or an index from 0.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="MV", help="Detect peaks past this fixed level.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Detect bursts in this band, in Hz: 13 30 for beta."),
    ] = None,
    phase: Annotated[
        float | None,
        typer.Option(metavar="DEGREES", help="Predict this phase of the band; 0 is its peak."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sample rate, if the times are absent or uneven."),
    ] = None,
    unit: Annotated[str | None, typer.Option(metavar="V|mV|uV", help="The values' unit.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="s|ms|us", help="The time column's unit.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The decimal mark: a point or a comma.")
    ] = None,
    allow_gaps: Annotated[
        bool, typer.Option("--allow-gaps", help="Read across missing values and rows.")
    ] = False,
    reader: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="A reader's name or Python file; by default the ending."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="C", help="A channel to subtract: a bipolar pair.")
    ] = None,
    invert: Annotated[bool, typer.Option("--invert", help="Turn the signal over.")] = False,
    mains: Annotated[
        str | None, typer.Option(metavar="auto|off|50|60", help="Hum to take out; auto finds it.")
    ] = None,
    stimulation_hz: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Take out a stimulation artefact of this rate."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of [detector], conditioning.KEY or reader.KEY: percentile=75, kind=mine.py",
        ),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Find spikes, bursts or a rhythm's phase in a recording."""
    pairs = (split_assignment(change, "--set") for change in changes or ())
    keys = {name.removeprefix("detector."): parse_value(value) for name, value in pairs}
    own = {k.removeprefix("reader."): keys.pop(k) for k in list(keys) if k.startswith("reader.")}
    flags = {
        "invert": invert,
        "mains": mains and parse_value(mains),
        "stimulation_hz": stimulation_hz,
    }
    asked = {key: value for key, value in flags.items() if value is not None}
    for key in [key for key in keys if key.startswith("conditioning.")]:
        asked[key.removeprefix("conditioning.")] = keys.pop(key)
    table = _detector(threshold, band, phase, keys)
    condition = _condition(asked, table)
    options = _read_options(
        channel=channel,
        rate_hz=rate,
        unit=unit,
        time_unit=time_unit,
        decimal=decimal,
        allow_gaps=allow_gaps,
        reader={"kind": reader or file.suffix.lower()[1:]} | own if reader or own else None,
    )

    from phaseless.recordings import detection
    from phaseless.recordings.bipolar import BipolarTrace
    from phaseless.recordings.trace import Trace
    from phaseless.simulation.rhythm import KINDS

    relative = table.kind in ("burst", *KINDS)
    if reference is None:
        trace = Trace(file, options, relative=relative)
    else:
        trace = BipolarTrace(file, options, reference, relative=relative)
    found = detection.detect(trace, table.make, condition)
    rhythm = _phases_hit(found, table) if table.kind == "phase" else None
    if not found.events:
        found.warnings.append(f"No events. {_why_silent(found, table)}")
    for warning in found.warnings:
        logging.getLogger("phaseless").warning(warning)
    if plot:
        from phaseless.recordings.figure import plot_detection
        from phaseless.support.plotting import save_figure

        figure = plot_detection(found, table.make, getattr(table, "threshold_mv", None))
        save_figure(rhythm.draw_beside(figure) if rhythm else figure, plot)
    summary: dict[str, Any] = {"detector": table.kind} | found.summary()
    summary |= rhythm.figures() if rhythm else {}
    if not as_json:
        del summary["warnings"]  # they have gone to stderr
        starts_s = summary.pop("sweep_starts_s")
        if len(starts_s) > 1 and None not in starts_s:
            summary["sweep_starts_s"] = ", ".join(f"{start_s:g}" for start_s in starts_s)
    if not as_json and (events := summary.pop("events")):
        rows = [(event["sweep"], f"{event['time_s']:.5f}", event["lag_ms"]) for event in events]
        show_table(("sweep", "time_s", "lag_ms"), rows)
        print()
    show(summary, as_json)


def _detector(
    threshold: float | None,
    band: tuple[float, float] | None,
    phase: float | None,
    keys: dict[str, Any],
) -> "DetectorKind":
    from phaseless.scenario.detectors import DETECTORS

    if threshold is not None and band is not None:
        raise PhaselessError(
            "--threshold finds spikes and --band finds bursts. Give one of them; "
            "a burst's threshold is set with --set percentile=75"
        )
    if phase is not None:
        if band is None:
            raise PhaselessError("--phase needs the rhythm's band. For beta, add --band 13 30")
        keys = {"kind": "phase"} | keys | {"band_hz": list(band), "phase_deg": phase}
        return DETECTORS.validate(keys, "the detector of --phase")
    if band is not None:
        keys = {"kind": "burst"} | keys | {"band_hz": list(band)}
        return DETECTORS.validate(keys, "the burst detector of --band")
    if threshold is not None:
        return DETECTORS.validate(keys | {"threshold_mv": threshold}, "the detector of --threshold")
    return DETECTORS.validate({"kind": "spike"} | keys, "--set")


def _phases_hit(found: "Detection", table: "DetectorKind") -> "Rhythm":
    """Drop the moments that were predicted beyond their sweep's end, and judge the others."""
    from phaseless.simulation.rhythm import RhythmMeter

    trace, settings = found.trace, table.model_dump()
    found.events[:] = [
        event
        for event in found.events
        if event.anchor < found.samples
        and trace.locate(event.anchor + 1)[0] == trace.locate(event.recognised)[0]
    ]
    meter = RhythmMeter(settings, trace.rate_hz, 1, (0, found.samples))
    for event in found.events:
        meter.mark(0, event.anchor, settings["phase_deg"])
    for block in found.blocks():
        meter.add(block[:, None])
    return meter.finish()


def _condition(keys: dict[str, Any], detector: "DetectorKind") -> "Condition":
    from phaseless.scenario.conditioning import Conditioning
    from phaseless.support.settings import validate

    table = validate(Conditioning, keys, "the conditioning")
    if table.reference is not None:
        raise PhaselessError(
            "a file is read one channel at a time. Name the other with --reference"
        )

    def build(rate_hz: float) -> "Conditioner | None":
        if conditioner := table.build(rate_hz, 1, detector):
            conditioner.spelling = _REMEDIES
        return conditioner

    return build


def _read_options(**given: Any) -> "ReadOptions":
    from phaseless.recordings.channel import ReadOptions
    from phaseless.support.settings import validate

    class Flags(ReadOptions):
        def spell(self, key: str, value: str = "") -> str:
            return "the path" if key == "path" else f"{_FLAGS.get(key, '--' + key)} {value}".strip()

    for key, value in given.items():
        validate(Flags, {key: value}, Flags().spell(key))
    return Flags(**given)


def _why_silent(found: "Detection", table: "DetectorKind") -> str:
    """No events is an answer only if the detector could have found some."""
    from phaseless.control.detectors.burst import WARM_UP_MS
    from phaseless.scenario.detectors import BurstDetector, SpikeDetector, ThresholdDetector
    from phaseless.scenario.rhythms import PhaseDetector

    low, high = found.lowest_mv, found.lowest_mv + found.span_mv
    if not found.span_mv > 0:
        return "The trace is a flat line. Check --channel."
    if found.missing_share > _MANY_MISSING:
        return (
            f"{found.missing_share:.0%} of the samples are missing. Longer gaps are bridged with "
            "--set conditioning.gap_ms=MS."
        )
    if isinstance(table, SpikeDetector):
        if found.span_mv >= _SMALLEST_SPIKE * table.scale_mv:
            return (
                f"The trace runs from {low:.3g} to {high:.3g} mV, but no peak is as tall and quick "
                "as a spike. Look with --plot; for smaller ones, give --set scale_mv=MV."
            )
        level = f" {0.5 * max(low, high, key=abs):.2g}" if low < 0 < high else ""
        return (
            f"The trace spans only {found.span_mv:.3g} mV, too little for a spike inside a cell. "
            "If its unit is wrong, give --unit; for a field potential, --band; for spikes outside "
            f"a cell, --threshold{level}."
        )
    if isinstance(table, ThresholdDetector):
        reason = (
            "never passes the threshold by its hysteresis. Lower that with --set hysteresis_mv=MV"
            if low <= table.threshold_mv <= high
            else f"never crosses {table.threshold_mv:g} mV. Check --threshold and --unit"
        )
        return f"The trace runs from {low:.3g} to {high:.3g} mV, and {reason}."
    if isinstance(table, PhaseDetector):
        if found.duration_s * 1000 < table.baseline_ms + 500:
            return (
                f"The trace lasts {found.duration_s:.3g} s, and its first "
                f"{table.baseline_ms / 1000:g} s only fit the estimator. Lower --set baseline_ms=T."
            )
        return "The rhythm stays weaker than in the baseline. Lower --set gate=SHARE."
    if isinstance(table, BurstDetector):
        if found.duration_s * 1000 < 2 * WARM_UP_MS:
            return (
                f"The trace lasts {found.duration_s:.3g} s, and its first {WARM_UP_MS / 1000:g} s "
                "only gathers the baseline."
            )
        return (
            f"The band's envelope never stays above its threshold for {table.min_duration_ms:g} "
            "ms, as happens under a steady tone or in short sweeps. Look with --plot."
        )
    return f"The trace runs from {low:.3g} to {high:.3g} mV. Check the detector's settings."
