"""Real processes on the wall clock: what is left when one of them is ended, frozen or killed."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from phaseless import simulate
from phaseless.runlog.replay import replay
from phaseless.runlog.store import RunStore
from service.loop import run_on_device
from service.process.standby import Planner
from waveforms import Bank

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys and signals")

ARMED = ("--set", "control.enabled=true", "--set", "link.trigger=device")


def output_of(record):
    return [json.loads(line) for line in record.read_text().splitlines()[1:]]


def wait_until_gone(processes):
    deadline = time.monotonic() + 60
    for process in processes:
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, process.cmdline()
            time.sleep(0.02)


def stimulating(api):
    api.ok("POST", "/v1/start")
    before = api.state()["counters"]["stimuli"]
    return api.until(lambda state: state["counters"]["stimuli"] > before + 2)


def test_the_demo_desynchronises_over_the_serial_link(spawn):
    demo = spawn("demo", "--seconds", 4, "--json", "--port", 0)
    figures = json.loads(demo.communicate()[0])
    assert figures["order_off"] > 0.9
    assert figures["order_on"] < 0.7
    assert figures["stimuli"] > 10
    assert figures["peak_current"] <= 10
    assert figures["net_charge"] == 0


@pytest.mark.slow
def test_a_timed_demo_has_control_for_half_its_time_however_slowly_the_planner_loads(
    cli, monkeypatch
):
    make, delays_s = Planner.make, [3]

    async def slow_at_first(*arguments):
        await asyncio.sleep(delays_s.pop() if delays_s else 0)
        return await make(*arguments)

    monkeypatch.setattr(Planner, "make", slow_at_first)
    figures = cli.json("demo", "--seconds", 3, "--port", 0)
    assert figures["order_on"] < 0.8


@pytest.mark.slow
def test_the_dbs_demo_quiets_beta_with_few_pulses(spawn):
    demo = spawn("demo", "dbs", "--seconds", 10, "--json", "--port", 0)
    figures = json.loads(demo.communicate()[0])
    assert 3 < figures["beta_power_off"] < 9
    assert figures["beta_power_on"] < 0.7 * figures["beta_power_off"]
    assert 5 < figures["pulses_per_s"] < 50
    assert figures["peak_current"] <= 300
    assert figures["net_charge"] == 0


def test_ctrl_c_ends_the_demo_and_all_its_processes(spawn):
    demo = spawn("demo", "--no-browser", "--port", 0, start_new_session=True)
    assert any("control off  order 0.9" in line for line in demo.stdout)
    children = psutil.Process(demo.pid).children(recursive=True)
    os.killpg(demo.pid, signal.SIGINT)
    assert "output at zero" in demo.communicate()[0]
    assert demo.returncode == 0
    assert len(children) == 3
    assert not any(child.is_running() for child in children)
    assert RunStore().describe(RunStore().ids()[0])["status"] == "ended"


@pytest.mark.parametrize("where", [["--pty"], []])
def test_lockstep_over_a_real_port_equals_the_batch_run(emulator, examples, standard, where):
    scenario = standard.with_fields(
        {"sampling.rate_hz": 20_000, "duration_ms": 100, "measure_ms": None}
    )
    waveform = Bank().get("min-time")
    device = emulator(examples / "standard.toml", "--lockstep", *where)
    run = run_on_device(scenario, device.address, waveform)
    assert np.array_equal(run.current[:2000], simulate(scenario, waveform).traces.current)
    assert run.current.any()
    assert run_on_device(scenario, device.address, waveform, 5).length >= 100  # the port was let go


@pytest.mark.parametrize("victim", ["api", pytest.param("loop", marks=pytest.mark.slow)])
def test_after_kill_9_the_output_is_zero_and_the_log_opens(
    serving, emulator, demo_scenario, home, tmp_path, child, victim
):
    device = emulator(demo_scenario, "--pty", "--record", record := tmp_path / "output.jsonl")
    with serving(home, "--device", device.address, *ARMED) as api:
        state = stimulating(api)
        loop = child(api)
        doomed = psutil.Process(api.process.pid).children() if victim == "api" else [loop]
        (api.process if victim == "api" else loop).kill()
        wait_until_gone(doomed)
        seen = None
        while seen != (seen := record.read_text()):  # until a whole second passes in silence
            time.sleep(1)
        assert output_of(record)[-1]["current"] == 0

        log = RunStore().open(state["run"])
        assert log.length >= round(state["time_s"] * 20_000)
        assert (log.notes[-1]["type"] == "end") == (victim == "api")
        assert replay(log).differences == []
        if victim == "loop":
            assert api.state()["fault"]["name"] == "loop-died"
            assert stimulating(api)["run"] != state["run"]


def test_frozen_and_lost_ends_are_faults_and_the_host_reconnects(
    serving, emulator, demo_scenario, home, cli, child
):
    device = emulator(demo_scenario)
    figures = cli.json("probe", device.address, "--seconds", 0.3)
    assert (figures["rate_hz"], figures["max_current"]) == (20_000, 10)
    with serving(home, "--device", device.address, *ARMED) as api:
        loop = child(api)

        def fault():
            return api.until(lambda state: state["state"] == "fault")["fault"]["name"]

        stimulating(api)
        assert "other program" in cli.refusal("probe", device.address)
        loop.suspend()
        time.sleep(1.5)
        loop.resume()
        assert fault() == "watchdog"

        stimulating(api)
        device.kill()
        assert fault() == "device-lost"
        assert "not connected" in api.refusal(409, "POST", "/v1/start")
        assert "not confirmed" in api.refusal(504, "POST", "/v1/abort")
        assert api.state()["abort"] == "unconfirmed"
        emulator(demo_scenario, "--listen", device.address)
        assert api.until(lambda state: state["abort"] == "confirmed")["state"] == "fault"
        assert stimulating(api)["fault"] is None


def test_an_abort_arrives_though_the_loop_is_dead_or_being_replaced(
    serving, emulator, demo_scenario, home, tmp_path, child, in_background
):
    device = emulator(demo_scenario, "--pty", "--record", record := tmp_path / "output.jsonl")
    long = {"format_version": 1, "name": "long", "edges_ms": [0, 4500, 9000], "current": [1, -1]}

    def kill_while_playing():
        api.ok("POST", "/v1/start")
        api.ok("POST", "/v1/trigger", {"waveform": "long"})
        while output_of(record)[-1]["current"] <= 0:
            time.sleep(0.02)
        child(api).kill()
        api.until(lambda state: state["state"] == "fault")

    def assert_cut_short():
        state = api.ok("POST", "/v1/abort")
        assert (state["abort"], state["fault"]["name"]) == ("confirmed", "loop-died")
        assert (state["charge_left"], state["charge_left_by_channel"]) == (None, [])
        while output_of(record)[-1]["current"]:
            time.sleep(0.02)
        assert min(row["current"] for row in output_of(record)) == 0  # no second phase

    with serving(home, "--device", device.address) as api:
        api.ok("POST", "/v1/waveforms", long)
        kill_while_playing()
        assert_cut_short()

        start = in_background(api.refusal, 409, "POST", "/v1/start")
        (loading := child(api)).suspend()
        assert_cut_short()
        assert "abort came first" in start.result()
        wait_until_gone([loading])
        assert api.ok("POST", "/v1/start")["abort"] is None


@pytest.mark.slow
def test_an_unconfirmed_abort_outlives_the_loop(serving, emulator, demo_scenario, home, child):
    device = emulator(demo_scenario)
    with serving(home, "--device", device.address) as api:
        device.kill()
        api.refusal(504, "POST", "/v1/abort")
        child(api).kill()
        child(api, "rescue")
        assert api.state()["abort"] == "unconfirmed"
        emulator(demo_scenario, "--listen", device.address)
        api.until(lambda state: state["abort"] == "confirmed")


@pytest.mark.slow
def test_an_abort_replaces_a_frozen_loop(serving, emulator, demo_scenario, home, child):
    with serving(home, "--device", emulator(demo_scenario).address) as api:
        (loop := child(api)).suspend()
        assert api.ok("POST", "/v1/abort")["abort"] == "confirmed"
        wait_until_gone([loop])


@pytest.mark.parametrize("name", ["disk-full", pytest.param("log-limit", marks=pytest.mark.slow)])
def test_a_run_that_cannot_be_logged_is_a_named_fault(serving, home, child, name):
    with serving(home, "--max-log-gb", 0.0002 if name == "log-limit" else 1) as api:
        if name == "disk-full":
            loop = child(api)
            loop.rlimit(psutil.RLIMIT_FSIZE, (100_000, 100_000))
        run = api.ok("POST", "/v1/start")["run"]
        assert api.until(lambda state: state["state"] == "fault")["fault"]["name"] == name
    log = RunStore().open(run)
    assert log.length > 5000
    assert (log.condition.status, log.condition.fault) == ("fault", name)
    assert RunStore().used_bytes() <= 200_000


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("spy:///dev/null?file=x", "no known form"),
        ("tcp://127.0.0.1", "port"),
        ("tcp://127.0.0.1:99999", "port"),
        ("ttyUSB0", "no known form"),
        (os.path.realpath(sys.executable), "not a serial port"),
    ],
)
def test_a_bad_address_is_refused(cli, examples, address, message):
    assert message in cli.refusal("run", examples / "standard.toml", "--device", address)


def test_a_closed_port_a_silent_one_and_a_taken_one_are_named(cli, examples, demo_scenario):
    with socket.socket() as mine:
        mine.bind(("127.0.0.1", 0))
        port = mine.getsockname()[1]
        assert "refused" in cli.refusal("probe", f"tcp://127.0.0.1:{port}")
        mine.listen()
        assert "handshake" in cli.refusal("probe", f"tcp://127.0.0.1:{port}")
        assert "in use" in cli.refusal("serve", demo_scenario, "--port", port)
        assert "in use" in cli.refusal(
            "emulate", demo_scenario, "--listen", f"tcp://127.0.0.1:{port}"
        )
    assert "--pty" in cli.refusal("emulate", demo_scenario)


def test_ports_lists_what_the_system_reports(cli, monkeypatch):
    from serial.tools import list_ports, list_ports_common

    port = list_ports_common.ListPortInfo("COM7", skip_link_detection=True)
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    assert cli.json("ports")["ports"][0]["address"] == "COM7"


def test_the_apis_process_starts_without_the_compiler():
    code = "import sys, service.api.app; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
