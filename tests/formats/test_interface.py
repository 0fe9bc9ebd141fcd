"""What programs were written against. A release adds to v1/interface.txt, and never takes away."""

import inspect
from pathlib import Path
from types import SimpleNamespace

import typer

import phaseless
import waveforms
from service.api.app import create_app
from service.cli import build_app

RELEASED = Path(__file__).parent / "v1" / "interface.txt"


def library():
    for package in (phaseless, waveforms):
        for name in package.__all__:
            item = getattr(package, name)
            own = [vars(kind) for kind in getattr(item, "__mro__", ()) if is_ours(kind)]
            members = sorted({f".{key}" for names in own for key in names if key[0].isalpha()})
            arguments = [] if name.endswith("Error") else inspect.signature(item).parameters
            yield f"{package.__name__}.{name}", [*arguments, *members]


def is_ours(kind):
    return kind.__module__.startswith(("phaseless", "waveforms"))


def commands(command, name="phaseless"):
    yield name, [flag for option in command.params for flag in option.opts + option.secondary_opts]
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def routes():
    for path, methods in create_app(SimpleNamespace(bank=None)).openapi()["paths"].items():
        for method, route in methods.items():
            yield f"{method.upper()} {path}", [each["name"] for each in route.get("parameters", ())]


def interface():
    return dict([*library(), *commands(typer.main.get_command(build_app())), *routes()])


def test_every_released_name_argument_flag_and_route_is_still_there():
    present = interface()
    for line in RELEASED.read_text().splitlines():
        name, _, parts = line.partition(":")
        assert name in present
        assert set(parts.split()) <= set(present[name]), name
