"""`phaseless stimulator`."""

from contextlib import ExitStack, closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from phaseless.errors import PhaselessError
from service.cli.bank import Name
from service.cli.common import AsJson, Plot, ending_signals, new_app, open_scenario, show
from service.cli.emulate import Listen, Pty, Record, open_endpoint, open_record

if TYPE_CHECKING:
    from phaseless.control.waveform import Waveform


class Maker(StrEnum):
    """The stimulators that have a driver."""

    PULSEPAL = "pulsepal"
    STIMJIM = "stimjim"


Which = Annotated[Maker, typer.Argument(metavar="KIND", help="pulsepal or stimjim.")]


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = new_app("Fit a waveform to a Pulse Pal or a Stimjim, or emulate one.")
    group.command()(fit)
    group.command()(emulate)
    app.add_typer(group, name="stimulator")


def fit(
    kind: Which,
    name: Name,
    scale: Annotated[float, typer.Option(help="Volts (pulsepal) or µA (stimjim) for each µA/cm².")],
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this scenario's limits and rate.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The loop's sample rate; by default 20000.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save what is played, to simulate it.")
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Show what a stimulator would really play, and what the fit costs."""
    _require("--scale", scale, 1e-6, 1e6)
    _require("--rate", rate, 10, 1e7)

    from phaseless.control.limits import Limits
    from phaseless.control.program import Dac
    from phaseless.control.waveform import Waveform
    from phaseless.scenario.link import DEVICE_RATE_HZ
    from service.drivers.stimulators.pulsepal import PulsePal
    from service.drivers.stimulators.stimjim import Stimjim
    from service.drivers.stimulators.stimulator import fit_error
    from waveforms import Bank, save_waveform

    wanted = Bank().find(name)
    if scenario:
        settings = open_scenario(scenario)
        limits, rate = settings.limits, rate or settings.sampling.rate_hz
    else:
        limits = Limits(mu=max(wanted.peak, 1e-9), allow_unbalanced=True)
    device = PulsePal if kind == Maker.PULSEPAL else Stimjim
    device.check_scale(scale, limits)
    program = limits.prepare(wanted, Dac.spanning(rate or DEVICE_RATE_HZ, limits.mu))
    fitted = device.fit(program, device.dac_at(scale))
    limits.check(fitted)
    shape = fitted.waveform()
    played = Waveform(
        shape.edges_ms + program.delay * program.dac.tick_ms,
        shape.current,
        description=f"{wanted.label} as {device.name} plays it, at {scale:g} {device.unit} a unit.",
    )
    figures = {
        "stimulator": device.name,
        "error": fit_error(wanted, played),
        "wanted": _figures(wanted, wanted),
        "played": _figures(played, wanted) | {"net_charge": fitted.net_charge},
        "unit": device.unit,
        "peak_output": played.peak * scale,
    }
    if kind == Maker.STIMJIM:
        lengths, currents = (values.tolist() for values in fitted.segments())
        figures |= {"stages_us": lengths, "stages_ua": currents}
    if out:
        save_waveform(replace(played, name=out.stem[:200]), out)
    if plot:
        _plot(wanted, played, device.name, plot)
    show(figures, as_json)


def emulate(
    kind: Which,
    pty: Pty = False,
    listen: Listen = None,
    record: Record = None,
    firmware: Annotated[int | None, typer.Option(help="pulsepal: 20, or 21 (default).")] = None,
    load_ohms: Annotated[
        float | None, typer.Option(help="stimjim: the electrode's resistance; by default 1000.")
    ] = None,
) -> None:
    """Emulate a stimulator byte for byte, and print its address."""
    _require("--firmware", firmware, 20, 21)
    _require("--load-ohms", load_ohms, 1, 1e12)
    if (load_ohms if kind == Maker.PULSEPAL else firmware) is not None:
        raise PhaselessError("--firmware is for pulsepal and --load-ohms for stimjim. Leave it out")

    from firmware_sim.stimulators.instrument import recorder, run
    from firmware_sim.stimulators.pulsepal import PulsePal
    from firmware_sim.stimulators.stimjim import Stimjim

    with ExitStack() as stack:
        endpoint = stack.enter_context(closing(open_endpoint(pty, listen)))
        lines = stack.enter_context(open_record(record)) if record else None
        on_change = recorder(lines.write if lines else len, kind)
        instrument = (
            PulsePal(on_change, firmware or 21)
            if kind == Maker.PULSEPAL
            else Stimjim(on_change, load_ohms or 1000)
        )
        ended = stack.enter_context(ending_signals())
        print(endpoint.address, flush=True)
        run(instrument, endpoint, ended.is_set)


def _require(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise PhaselessError(f"{option} {value:g} is out of range. Give {least:g} to {most:g}")


def _figures(waveform: "Waveform", origin: "Waveform") -> dict[str, Any]:
    """A waveform's figures, with its replay on the model and target that `origin` states."""
    from waveforms.playback.next_spike import full_model_spike_ms
    from waveforms.solvers.record import KINDS, stated_problem
    from waveforms.verification import built_in_model

    figures: dict[str, Any] = {
        "segments": len(waveform.current),
        "peak": waveform.peak,
        "energy": waveform.energy,
        "net_charge": 0.0 if waveform is origin and origin.balanced else waveform.net_charge,
    }
    if model := built_in_model(origin):
        if origin.kind in KINDS:
            problem = stated_problem(origin, model)
            figures["distance"] = model.distance(problem.end_state(waveform), problem.target)
        figures["next_spike_ms"] = full_model_spike_ms(model, waveform)
    return figures


def _plot(wanted: "Waveform", played: "Waveform", device: str, path: Path) -> None:
    from phaseless.support import plotting
    from waveforms.playback.figures import draw_current

    figure = plotting.new_figure(8, 3.5)
    axis = figure.subplots()
    draw_current(axis, wanted, color=plotting.GUIDE, label=plotting.literal(wanted.label))
    draw_current(axis, played, color=plotting.STIMULUS, label=f"as {device} plays it")
    axis.legend(frameon=False)
    plotting.save_figure(figure, path)
