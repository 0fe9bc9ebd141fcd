"""Requests, faults and reports that overtake each other."""

import numpy as np
import pytest

from phaseless import PhaselessError, Waveform
from phaseless.device.protocol import messages as m
from phaseless.runlog.contents import RunContents
from phaseless.runlog.replay import replay
from service.loop.requests import Request
from service.loop.states import Input, State
from tests.link.test_accounts import PULSE, started, tamper, to_rest
from tests.link.test_board import Host

WEAK, LONG = Waveform([2, 3, 4], [1, -1]), Waveform([0, 60, 120], [2, -2])
ARMED = {"link.trigger": "device"}


def ask(rig, kind, plan=None):
    rig.session.submit(request := Request(kind, plan))
    return request.answer


def test_an_armed_device_plays_a_patch_only_once_the_host_has_adopted_it(live):
    rig = started(live, ARMED)
    session, handle = rig.session, rig.device.board.handle

    def unacknowledged(command):
        replies = handle(command)
        return [] if isinstance(command.order, m.Arm) and command.order.slots else replies

    rig.device.board.handle = unacknowledged
    ask(rig, Input.PATCH, session.plan(session.scenario, [WEAK]))
    rig.run(0.15)
    assert rig.output().max() == pytest.approx(1, abs=0.001)
    assert (session.fault, session.waveforms) == (None, [WEAK])


def test_current_from_before_a_patch_is_not_held_to_the_patchs_mu(live):
    rig = started(live)
    session = rig.session
    plan = session.plan(session.scenario.with_fields({"limits.mu": 2}), [WEAK])
    rig.run(0.1, lambda: rig.output().any())
    session.reconfigure(plan)
    rig.run(0.1)
    assert (rig.output().max() > 4, session.fault) == (True, None)


def test_a_stop_that_turns_into_an_abort_is_answered(live):
    rig = started(live, {"control.enabled": False})
    rig.session.trigger(Waveform([0, 200, 400], [2, -2]))
    tamper(rig, lambda r: r._replace(peak_code=40_000))
    stopped = ask(rig, Input.STOP)
    assert to_rest(rig).name == "over-limit"
    assert (rig.session.at, stopped.done()) == (State.IDLE, True)


def test_arming_a_device_that_is_stopping_begins_no_stimulus(live):
    host = Host(live.with_fields({"source.neurons": 4, "source.noise": 0})).begin()
    host.load, short = m.Load(1, 0, b"\xd0\x07\x01\0\xd0\x07\xff\xff"), host.load
    host.begin().play(slot=1)
    host.run(1)
    host.send(m.Stop())
    host.send(short._replace(delay=4000))  # it would begin after the playing one has ended
    host.send(m.Arm(0, -30.0, *[float("nan")] * 4, -1, 0, b"\0"))
    assert (host.run(400), host.board.running) == (4000, False)


def test_an_armed_run_that_is_stopped_during_a_stimulus_replays(live):
    rig = started(live, ARMED | {"detector.blanking": False}, LONG)
    rig.run(0.1, lambda: rig.output().any())
    rig.session.stop()
    again = replay(RunContents(rig.records))
    assert (again.decisions > 5, again.differences) == (True, [])


def test_a_small_stimulus_cannot_be_denied_in_the_shadow_of_a_large_one(live):
    rig = started(live, {"control.enabled": False})
    tamper(rig, lambda r: r._replace(status=m.STATUS_OF["stopped"]) if r.ticks < 100 else r)
    for waveform in (WEAK, LONG):
        rig.session.submit(rig.session.trigger_request(waveform, 0))
    assert "streamed" in str(to_rest(rig))


def test_a_denial_is_seen_through_at_once_though_the_channel_is_never_at_rest(live):
    rig = started(live, {}, Waveform([60, 61, 62], [1, -1]))  # several are always in hand
    tamper(rig, lambda r: r._replace(status=m.STATUS_OF["stopped"]))
    assert rig.run(0.3, until=lambda: rig.session.fault)
    assert "streamed" in str(to_rest(rig))
    assert np.count_nonzero(np.diff(rig.output()) < -1.5) == 1


def test_a_measured_net_charge_is_held_to_its_limit_whatever_the_tolerance(live):
    rig = started(live, {"link.report_tolerance": 0.1, "limits.max_net_charge": 0.1}, PULSE)
    tamper(rig, lambda r: r._replace(net_codes=40_000))
    assert "max_net_charge" in str(to_rest(rig))


def test_the_host_does_not_ask_for_a_stimulus_that_it_knows_to_be_late(live):
    rig = started(live, {"limits.max_lag_ms": 0.05}, Waveform([0, 1, 2], [1, -1]))
    rig.run(0.1)
    assert {(e.reason, e.asked) for e in rig.events} == {("off", False), ("late", False)}


def test_a_device_that_runs_with_no_start_is_a_fault(live):
    rig = started(live)
    rig.session.stop()
    rig.device.board._start()
    assert (to_rest(rig).name, rig.device.board.running) == ("bad-device", False)


def test_a_play_is_refused_while_the_device_is_stopping(live):
    host = Host(live).begin()
    host.play(at_once=True)
    host.run(1)
    host.send(m.Stop())
    assert (host.board.running, host.play()) == (True, "stopped")


def test_no_command_is_numbered_zero(live):
    peer = started(live).session.device
    peer.number = 2**32 - 2
    peer.ping(), peer.ping()
    assert [command.number for command in peer.outbox] == [2**32 - 1, 1]


def test_a_trigger_past_the_runs_charge_is_refused_unplayed(live):
    fields = {"limits.allow_unbalanced": True, "limits.max_run_charge": 7, "control.enabled": False}
    rig = started(live, fields)
    with pytest.raises(PhaselessError, match="max_run_charge"):
        rig.session.trigger(Waveform([0, 1], [8]))
    assert (rig.output().any(), rig.session.fault) == (False, None)
