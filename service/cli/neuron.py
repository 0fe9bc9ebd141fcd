"""The options that choose a neuron."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from phaseless.errors import PhaselessError
from service.cli.common import split_assignment

if TYPE_CHECKING:
    from phaseless.neurons.model import Model

ModelName = Annotated[
    str | None,
    typer.Option("--model", metavar="MODEL", help="reduced-hh, hh, fhn, or your own FILE.py."),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="Set a parameter of the model: bias=10"),
]


def parse_number(text: str, option: str) -> float:
    """The number in part of an option."""
    try:
        return float(text)
    except ValueError:
        raise PhaselessError(f'{option}: "{text:.40}" is not a number. Write it as 1.5') from None


def parse_parameters(assignments: Sequence[str] | None) -> dict[str, float]:
    """The values given with --param."""
    pairs = (split_assignment(text, "--param") for text in assignments or ())
    return {name: parse_number(value, f"--param {name}") for name, value in pairs}


def open_model(name: str | None, assignments: Sequence[str] | None) -> "Model":
    """The neuron that --model and --param describe; by default reduced-hh."""
    from phaseless.neurons.catalog import load_model

    return load_model(name or "reduced-hh", parse_parameters(assignments))
