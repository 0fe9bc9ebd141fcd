import json
import pickle

import numpy as np
import pytest

from benchmarks.virtual_rig import VirtualRig
from phaseless import Waveform
from phaseless.control.program import Dac
from phaseless.device.protocol.messages import Load, Play
from phaseless.runlog.contents import RunContents
from phaseless.runlog.replay import replay
from phaseless.scenario.plan import Plan
from service.learning import with_learner

QUICK = ("--set", "source.step_ms=0.025", "--set", "sampling.rate_hz=10000")


@pytest.fixture
def learn(cli, examples, tmp_path):
    """The command's arguments, for the standard tissue."""
    return ("learn", examples / "standard.toml", "--out", tmp_path / "mine.json", *QUICK)


def test_what_it_learns_works_on_a_fresh_seed_and_enters_the_bank(cli, learn, examples, tmp_path):
    figures = cli.json(*learn, "--seconds", 20, "--share", 0.6)
    assert figures["baseline"] == pytest.approx(21, abs=0.6)
    assert figures["reached"]
    file = tmp_path / "mine.json"
    again = ("--set", f"control.waveform={file}", "--seed", 77, *QUICK)
    run = cli.json("run", examples / "standard.toml", *again)
    assert run["ripple_mv"] < 16
    assert run["net_charge"] == 0
    cli("bank", "import", file)
    cli("bank", "export", "mine", "--out", tmp_path / "back.json")
    kept = json.loads((tmp_path / "back.json").read_text())["problem"]["learning"]
    assert kept["curve"] == figures["curve"]
    assert kept["check"]["off"]["ripple_mv"] > 19


def test_a_level_out_of_reach_is_reported(cli, learn):
    status, out, err = cli.run(*learn, "--seconds", 8, "--share", 0.05, "--strength", 1)
    assert status == 0
    assert "NOT reached" in out
    assert "NOT reached" in err


def test_a_threshold_that_never_fires_is_found_from_the_signal(cli, learn):
    figures = cli.json(*learn, "--seconds", 3, "--set", "detector.threshold_mv=150")
    assert -40 < figures["detector"]["threshold_mv"] < -20
    assert figures["trials"] > 10


def test_a_recording_does_not_respond(cli, tmp_path):
    times = np.arange(8000) / 1000
    noise = np.random.default_rng(0).normal(0, 0.2, times.size)
    # It fades below the level by itself.
    np.save(tmp_path / "a.npy", 30 * np.exp(-times / 4) * np.sin(2 * np.pi * 20 * times) + noise)
    source = '[source]\npath = "a.npy"\nrate_hz = 1000\nunit = "mV"\n'
    (tmp_path / "a.toml").write_text(source + '[detector]\nkind = "threshold"\nthreshold_mv = 2')
    arguments = ("learn", tmp_path / "a.toml", "--seconds", 8, "--out", tmp_path / "a.json")
    status, out, err = cli.run(*arguments, "--json")
    figures = json.loads(out)
    assert figures["check"]["on"]["level"] < figures["target"]
    assert (status, figures["reached"], figures["verdict"]) == (0, False, "no-response")
    assert "does NOT respond" in err


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (("--share", 1.5), "share"),
        (("--seconds", "nan"), "seconds"),
        (("--band", 30, 13), "lower edge first"),
        (("--strength", 11), "above the limit mu"),
        (("--resume", "nothing"), "nothing"),
        (("--set", "control.channel=3"), "no channel 3"),
        (("--seconds", 2, "--energy-per-s", 1e-6), "budget withheld"),
    ],
)
def test_refusals(cli, learn, tmp_path, options, named):
    assert named in cli.refusal(*learn, *options)
    assert not (tmp_path / "mine.json").exists()


def test_over_the_wire_it_replays_and_aborts(standard):
    fields = {"source.step_ms": 0.025, "sampling.rate_hz": 10_000, "link.frame_ms": 1}
    tissue = standard.with_fields(fields)
    host = with_learner(tissue.patched({"source": {"kind": "device"}}), {})
    rig = VirtualRig(host, device_scenario=tissue)
    rig.session.start()
    learner = rig.session.run.controller.policy
    assert rig.run(3, until=lambda: len(rig.events) > 90)
    assert learner.progress["trials"] > 32
    assert rig.run(1, until=lambda: rig.device.board.rig.player.render(1).any()) is not None
    rig.session.abort()
    aborted = len(rig.output())
    rig.run(0.1)
    assert not rig.output()[aborted:].any()
    again = replay(RunContents(rig.records))
    assert again.decisions > 42
    assert again.differences == []


def test_blocks_and_pickling_change_nothing(standard):
    scenario = with_learner(standard, {"baseline_ms": 500})
    times = np.arange(12_000)
    noise = np.random.default_rng(0).normal(0, 0.1, times.size)
    voltage = (-50 + (40 + 5 * np.sin(times / 300)) * np.sin(times / 6) + noise)[:, None]
    current = np.full(voltage.shape, 2000, dtype=np.int16)
    scenario = scenario.with_fields({"detector.blanking": False, "detector.peak_drop_mv": 0})

    def answers(size, copied):
        controller, played = scenario.build_controller(Dac.spanning(2000, 10), 1), []
        for first in range(0, len(voltage), size):
            controller = pickle.loads(pickle.dumps(controller)) if copied else controller
            part = slice(first, first + size)
            decisions = controller.feed(first, voltage[part], current[part])
            played += [each.program.codes.tolist() for each in decisions if each.program]
        assert controller.policy.progress["trials"] > 50
        return played

    assert answers(12_000, False) == answers(37, False) == answers(1500, True)


def test_it_goes_on_learning_through_a_new_level_and_limits_but_not_a_new_detector(standard):
    fields = {"source.step_ms": 0.025, "sampling.rate_hz": 10_000, "link.frame_ms": 1}
    tissue = standard.with_fields(fields)
    host = with_learner(tissue.patched({"source": {"kind": "device"}}), {"strength": 0.3})
    rig = VirtualRig(host, device_scenario=tissue)
    rig.session.start()

    def progress_after(changes):
        plan = rig.session.run.plan
        rig.session.reconfigure(Plan(plan.scenario.with_fields(changes), [], plan.dac, 1))
        changed = len(rig.output())
        rig.run(0.3)
        return rig.session.run.controller.policy.progress, np.abs(rig.output()[changed:]).max()

    rig.run(1.5)
    before, peak = progress_after({})
    after, bounded = progress_after({"control.share": 0.8, "limits.mu": 0.31})
    assert after["trials"] > before["trials"] > 10
    assert after["target"] == pytest.approx(0.8 * before["baseline"])
    assert 0.3 < bounded <= 0.31 < peak
    assert progress_after({"detector.threshold_mv": -25})[0]["stage"] == "listening"
    assert replay(RunContents(rig.records)).differences == []


def test_a_trial_is_on_the_device_before_its_event(standard):
    fields = {"source.step_ms": 0.025, "sampling.rate_hz": 10_000, "link.frame_ms": 1}
    tissue = standard.with_fields(fields)
    rig = VirtualRig(
        with_learner(tissue.patched({"source": {"kind": "device"}}), {}), device_scenario=tissue
    )
    writes, send = [], rig.session.device.link.send

    def noted(*commands):
        writes.append({type(command.order) for command in commands})
        send(*commands)

    rig.session.device.link.send = noted
    rig.session.start()
    rig.run(1.5)
    rig.session.trigger(Waveform([0, 1, 2], [1, -1]))  # this takes the slot
    rig.run(0.5)
    rig.session.stop()
    plays = [write for write in writes if Play in write]
    assert len(plays) > 30
    assert sum(Load in write for write in plays) == 1
    assert sum(Load in write for write in writes) < len(plays) + 5
    assert "no-waveform" not in rig.session.ledger.skipped
