"""`phaseless learn`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from phaseless.errors import PhaselessError
from service.cli.common import (
    AsJson,
    Changes,
    Device,
    MaxLogGb,
    Runs,
    ScenarioFile,
    Seed,
    Stimulator,
    ending_signals,
    open_scenario,
    progress_bar,
    show,
    show_table,
)

if TYPE_CHECKING:
    from phaseless.control.waveform import Waveform
    from phaseless.learning.learner import Learner
    from phaseless.learning.progress import Progress

_ARTEFACT_SHARE = 0.05


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(learn)


def learn(
    file: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The waveform's JSON file.")],
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="The tissue's time, the check included.  [default: 60]"),
    ] = None,
    share: Annotated[
        float | None, typer.Option(help="The share of the baseline to hold.  [default: 0.5]")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Hold this band's power, in Hz, not the ripple."),
    ] = None,
    strength: Annotated[
        float | None, typer.Option(help="The first trials' RMS current.  [default: mu / 20]")
    ] = None,
    energy_per_s: Annotated[
        float | None, typer.Option(help="The budget of energy.  [default: 1000 (mu / 4)²]")
    ] = None,
    latency_ms: Annotated[
        float | None, typer.Option(help="The least dead time after the anchor.  [default: 2]")
    ] = None,
    resume: Annotated[
        str | None, typer.Option(metavar="WAVEFORM", help="Start from this file or bank entry.")
    ] = None,
    find_threshold: Annotated[
        bool, typer.Option("--find-threshold", help="Set the detector from the signal.")
    ] = False,
    seed: Seed = None,
    changes: Changes = None,
    device: Device = None,
    stimulator: Stimulator = None,
    runs: Runs = None,
    max_log_gb: MaxLogGb = 10.0,
    as_json: AsJson = False,
) -> None:
    """Learn a waveform on the tissue itself, from its voltage alone.

    It seeks the balanced waveform of least energy that holds the ripple, or a band's power, at a
    share of its baseline, and then checks it against no control.
    """
    scenario = open_scenario(file, seed, [c for c in changes or () if not c.startswith("control.")])
    if out.resolve() == file.resolve() or out.suffix.lower() == ".csv":
        raise PhaselessError(f"cannot write the waveform to {out}. Name a .json file")
    if not out.parent.is_dir():
        raise PhaselessError(f"cannot write {out}: there is no folder {out.parent}. Make it first")

    from phaseless.runlog.store import RunStore
    from service import learning
    from service.cli.common import parse_value, split_assignment
    from service.drivers import make_link
    from waveforms.bank.storage import check_destination, save_waveform

    check_destination(out)
    # These are the learner's settings, whichever policy the file names.
    pairs = (split_assignment(c, "--set") for c in changes or () if c.startswith("control."))
    settings = {name.removeprefix("control."): parse_value(value) for name, value in pairs}
    options = {"seconds": seconds, "share": share, "band_hz": band and list(band)}
    options |= {"strength": strength, "energy_per_s": energy_per_s, "latency_ms": latency_ms}
    settings |= {key: value for key, value in options.items() if value is not None}
    settings |= {"resume": resume} if resume else {}
    total_s = settings.setdefault("seconds", getattr(scenario.control, "seconds", None) or 60.0)
    scenario = learning.with_learner(scenario, settings)

    live = scenario.has_rig(device, stimulator)
    with ending_signals() as ended, progress_bar("Learning") as bar:

        def watch(learner: "Learner") -> bool:
            bar(learner.elapsed_s / total_s)
            return ended.is_set()

        link = (lambda scenario: make_link(scenario, device, stimulator)) if live else None
        store = RunStore(runs, max_log_gb) if live else None
        learned = learning.learn(scenario, link, store, find_threshold, watch)

    progress, log = learned.progress, logging.getLogger("phaseless")
    waveform = learned.entry(out.stem) if progress["waveform"] else None
    if waveform:
        save_waveform(waveform, out)
    if learned.fault or ended.is_set():
        if waveform:
            log.warning(f"{out} holds what was learned so far, unchecked. Go on with --resume.")
        raise learned.fault or KeyboardInterrupt
    if waveform is None:
        raise PhaselessError(_why_nothing(progress))
    if doubt := _doubt(progress):
        log.warning(f"{doubt} {out} is only where the search ended.")
    if _artefact_matters(progress, waveform):
        log.warning(
            f"The voltage jumps with the current, by at least {progress['artefact_mv']:.2g} mV for "
            "each µA/cm². This artefact is in every figure, and may have been used to hide the "
            "rhythm. Measure it on a dummy load, and give it as --set control.artefact_mv=MV"
        )
    if as_json:
        figures = {"file": str(out), "reached": progress["verdict"] == "reached"}
        figures |= {"peak": waveform.peak, "stimulus_energy": waveform.energy}
        show(figures | dict(progress) | {"detector": waveform.problem["detector"]}, as_json)
    else:
        _report(progress, waveform, out)


def _why_nothing(progress: "Progress") -> str:
    if progress["stage"] == "listening":
        return (
            f"no rhythm was found in {progress['time_s']:.3g} s, so nothing was played. Check the "
            "detector with `phaseless run`, or try --band, --find-threshold or more --seconds"
        )
    return (
        f"no trial could be scored: {progress['skipped']} never flowed, and the budget withheld "
        f"{progress['withheld']}. Check the stimulator, --latency-ms and --energy-per-s, or allow "
        "more --seconds"
    )


def _artefact_matters(progress: "Progress", waveform: "Waveform") -> bool:
    rms = (waveform.energy / (waveform.end_ms - waveform.dead_time_ms)) ** 0.5
    return abs(progress["artefact_mv"] or 0) * rms > _ARTEFACT_SHARE * (progress["ripple_mv"] or 0)


def _doubt(progress: "Progress") -> str | None:
    if progress["verdict"] == "reached":
        return None
    if progress["verdict"] == "not-reached":
        return (
            "The level was NOT reached. Allow more --seconds, a higher --share or looser limits, "
            "or answer smaller volleys with --find-threshold."
        )
    if progress["verdict"] == "no-response":
        return "The tissue does NOT respond to stimulation, as far as this run can tell."
    return "The signal ended before the check. A recording does NOT respond to stimulation."


def _report(progress: "Progress", waveform: "Waveform", out: Path) -> None:
    what, unit = ("ripple", "mV") if progress["measure"] == "ripple_mv" else ("band power", "mV²")
    print(
        f"Baseline: period {progress['period_ms']:.3g} ms, {what} {progress['baseline']:.3g} "
        f"{unit}. Level: {progress['target']:.3g} {unit}, "
        f"{'reached' if progress['verdict'] == 'reached' else 'NOT reached'} "
        f"after {progress['trials']} trials."
    )
    if check := progress["check"]:
        columns = {"level": f"{what} ({unit})", "ripple_mv": "ripple (mV)"}
        columns = dict(list(columns.items())[: 1 + (unit != "mV")]) | {"energy_per_s": "energy/s"}
        rows = [
            [name, *(f"{check[side][key]:.4g} ± {check[side][f'{key}_se']:.2g}" for key in columns)]
            for name, side in (("learned", "on"), ("no control", "off"))
        ]
        show_table(["check", *columns.values()], rows)
    print(
        f"Wrote {out}: {waveform.dead_time_ms:g} to {waveform.end_ms:g} ms after the anchor, "
        f"peak {waveform.peak:.3g} µA/cm², no net charge."
    )
