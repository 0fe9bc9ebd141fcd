"""`phaseless demo`."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from phaseless.errors import PhaselessError
from service.cli.common import AsJson, ending_signals, show

if TYPE_CHECKING:
    from socket import socket

    from service.api.server import Server
    from service.process.service import Service

SCENARIO = Path(__file__).parent.parent / "demo.toml"
_SETTLING_MS = 100
_LINE_S = 0.5
_BETA_HZ = (13, 30)


class _Demo(NamedTuple):
    scenario: Path
    tissue: str
    shortest_s: float
    off_s: float
    """How long control stays off, if the demo has no end."""
    gauge: Callable[[dict[str, Any]], tuple[str, float]]
    """From the state, the figure to narrate, and its bar's length from 0 to 1."""


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(demo)


def demo(
    which: Annotated[
        str | None,
        typer.Argument(metavar="[dbs]", help="Quiet the beta rhythm of a parkinsonian network."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8000, or any free one.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="Run this long, half of it with control off, then exit.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the dashboard.")] = True,
    as_json: AsJson = False,
) -> None:
    """Desynchronise emulated neurons, live, over a serial link."""
    from service.api.listening import url_of
    from service.process.children import Child
    from service.process.handle import LoopProcess

    if which not in _DEMOS:
        raise PhaselessError(f"there is no demo {which!r:.40}. Run `phaseless demo` or `demo dbs`")
    chosen = _DEMOS[which]
    if seconds is not None and not chosen.shortest_s <= seconds <= 3600:
        raise PhaselessError(f"--seconds must be from {chosen.shortest_s} to 3600, not {seconds:g}")
    if as_json and seconds is None:
        raise PhaselessError("--json needs an end. Add --seconds 10")
    where = ["--pty"] if hasattr(os, "openpty") else ["--listen", "tcp://127.0.0.1:0"]
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        emulator = Child(
            "service.cli.demo_emulator", "", str(chosen.scenario), *where, stdout=subprocess.PIPE
        )
        stack.callback(emulator.close)
        process = stack.enter_context(closing(LoopProcess()))

        from phaseless.scenario import load_scenario
        from service.api.app import create_app
        from service.api.server import Server
        from service.process.service import Service

        assert emulator.process.stdout is not None
        address = emulator.process.stdout.readline().decode().strip()
        if not address:
            raise PhaselessError("the emulator did not start; its message is above")
        service = Service(load_scenario(chosen.scenario), address, process=process)
        ended = stack.enter_context(ending_signals())
        server = stack.enter_context(Server(create_app(service), listener))
        stack.callback(service.close)
        if which or seconds:  # the planner loads at a low priority, and control must come when due
            server.call(service.patch({}))
        server.call(service.start())
        screen = sys.stderr if as_json else sys.stdout
        print(
            f"{chosen.tissue} on {address}. Dashboard: {url_of(listener)}",
            file=screen,
            flush=True,
        )
        if seconds is None:
            print("Control comes on in a few seconds. Ctrl-C ends the demo.", flush=True)
            if browser:
                _open_browser(url_of(listener))
        figures = _conduct(chosen, service, server, seconds, ended, quiet=as_json)
    if seconds is None:
        print("Stopped, with the output at zero.")
    elif ended.is_set():
        raise KeyboardInterrupt
    else:
        show(figures, as_json)


def _listen(port: int | None) -> "socket":
    from service.api.listening import DEFAULT_PORT, listen

    if port is None:
        with suppress(PhaselessError):
            return listen("127.0.0.1", DEFAULT_PORT, None)
    return listen("127.0.0.1", port or 0, None)


def _open_browser(url: str) -> None:
    import webbrowser

    # With no screen, Python would start a text browser over the demo's own output.
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _conduct(
    chosen: _Demo,
    service: "Service",
    server: "Server",
    seconds: float | None,
    ended: threading.Event,
    quiet: bool,
) -> dict[str, Any]:
    """Switch control on once, and narrate. Times are the device's."""
    untouched, switched_ms, shown_s = service.scenario, None, 0.0
    while not ended.wait(0.02):
        state = service.state()
        now_s = state["time_s"]
        if seconds is not None and state["state"] != "running":
            why = state["fault"]["message"] if state["fault"] else "it was stopped from outside"
            raise PhaselessError(f"the demo did not finish: {why}")
        if switched_ms is None and now_s >= (seconds / 2 if seconds else chosen.off_s):
            switched_ms = now_s * 1000
            if service.scenario is untouched:  # a visitor's own choices stand
                server.call(service.patch({"control": {"enabled": True}}))
        if not quiet and abs(now_s - shown_s) >= _LINE_S:
            shown_s = now_s // _LINE_S * _LINE_S
            print(_line(state, *chosen.gauge(state)), flush=True)
        if seconds is not None and now_s >= seconds:
            server.call(service.stop())
            return _figures(service, switched_ms or 0.0)
    return {}


def _order(state: dict[str, Any]) -> tuple[str, float]:
    order = state["order"] or 0.0
    return f"order {order:.2f}", order


def _beta(state: dict[str, Any]) -> tuple[str, float]:
    readout = state["readouts"][0] if state["readouts"] else {}
    power, baseline = readout.get("power"), readout.get("baseline_power")
    if power is None or not baseline:
        return "taking a baseline", 0.0
    return f"beta {power:8.2f} mV²", min(power / baseline / 2, 1.0)


_DEMOS = {
    None: _Demo(SCENARIO, "100 emulated neurons", 1, 4.0, _order),
    "dbs": _Demo(
        SCENARIO.with_name("demo-dbs.toml"), "A model of parkinsonian basal ganglia", 5, 6.0, _beta
    ),
}


def _line(state: dict[str, Any], figure: str, bar: float) -> str:
    counters = state["counters"]
    return (
        f"{state['time_s']:6.1f} s  control {'on ' if state['control'] else 'off'}  "
        f"{figure} |{'#' * round(bar * 25):<25}|  "
        f"stimuli {counters['stimuli']:4d}  late {counters['late']}"
    )


def _figures(service: "Service", switched_ms: float) -> dict[str, Any]:
    def mean_order(opens_ms: float, closes_ms: float) -> float | None:
        orders = list(service.monitor.orders)
        inside = [order for t, order in orders if opens_ms + _SETTLING_MS <= t < closes_ms]
        return sum(inside) / len(inside) if inside else None

    state = service.state()
    return {
        "order_off": mean_order(0, switched_ms),
        "order_on": mean_order(switched_ms, float("inf")),
        **{key: state["counters"][key] for key in ("stimuli", "late", "events", "lost_samples")},
        **{key: state[key] for key in ("peak_current", "energy", "net_charge", "run")},
        **(_rhythm(service.monitor.field.figures(0)) if service.monitor.field.off else {}),
    }


def _rhythm(sides: dict[str, Any]) -> dict[str, Any]:
    """As sensed, over the last ten seconds of each half at most."""

    def beta_power(side: dict[str, Any] | None) -> float | None:
        if side is None:
            return None
        spectrum = zip(side["frequency_hz"], side["density"], strict=True)
        step_hz = side["frequency_hz"][0]
        return step_hz * sum(d for hz, d in spectrum if _BETA_HZ[0] <= hz <= _BETA_HZ[1])

    on = sides["on"] or {}
    return {
        **{f"beta_power_{name}": beta_power(side) for name, side in sides.items()},
        "pulses_per_s": on.get("stimuli_per_s"),
        **{key: on.get(key) for key in ("phase_hit_deg", "phase_bias_deg", "phase_sd_deg")},
    }
