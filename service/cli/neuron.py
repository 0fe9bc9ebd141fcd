"""The options that choose a neuron."""

from collections.abc import Sequence
from typing import Annotated

import typer

from phaseless.errors import PhaselessError
from service.cli.common import split_assignment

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
