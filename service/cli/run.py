"""`phaseless run`."""

import typer

from service.cli.common import (
    AsJson,
    Changes,
    Device,
    Plot,
    ScenarioFile,
    Seed,
    open_scenario,
    progress_bar,
    show,
)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(run)


def run(
    file: ScenarioFile,
    seed: Seed = None,
    changes: Changes = None,
    device: Device = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario, in simulation or on a device, and print its figures."""
    from waveforms.bank import Bank

    scenario = open_scenario(file, seed, changes)
    waveforms = Bank().for_scenario(scenario)
    if device is not None:
        from phaseless.plotting import save_figure
        from service.session import run_on_device

        contents = run_on_device(scenario, device, waveforms)
        if plot:
            save_figure(contents.plot(), plot)
        return show(contents.summary(scenario.measure_ms), as_json)

    from phaseless.simulation import simulate

    with progress_bar("Simulating") as progress:
        result = simulate(scenario, waveforms, traces=plot is not None, progress=progress)
    if plot:
        result.plot(plot)
    return show(result.summary(), as_json)
