"""`phaseless run`."""

import typer

from service.cli.common import (
    AsJson,
    Changes,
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
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario in simulation and print its figures."""
    from waveforms.bank import Bank

    scenario = open_scenario(file, seed, changes)
    waveforms = Bank().for_scenario(scenario)

    from phaseless.simulation import simulate

    with progress_bar("Simulating") as progress:
        result = simulate(scenario, waveforms, traces=plot is not None, progress=progress)
    if plot:
        result.plot(plot)
    show(result.summary(), as_json)
