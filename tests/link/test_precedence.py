"""The loop's thread goes first while it is modest, and leaves nothing changed behind it."""

import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from phaseless.support import precedence
from phaseless.support.precedence import REST_S, REVIEW_S, Precedence

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked")


def on_a_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


@pytest.fixture
def system(monkeypatch):
    """A system with two cores that allows real-time priority, and whose time the test passes."""
    state = SimpleNamespace(now_s=0.0, used_s=0.0, leads=False, asked=0, allows=True, cores={0, 1})

    def set_scheduler(_, policy, __):
        state.asked += 1
        if not state.allows:
            raise PermissionError
        assert policy & os.SCHED_RESET_ON_FORK
        state.leads = policy & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    def leads_after(thread, seconds, share):
        state.now_s += seconds * 1.01
        state.used_s += seconds * share
        thread.review()
        return state.leads

    clocks = SimpleNamespace(perf_counter=lambda: state.now_s, thread_time=lambda: state.used_s)
    monkeypatch.setattr(precedence, "time", clocks)
    monkeypatch.setattr(precedence, "set_turn", lambda seconds: None)
    monkeypatch.setattr(os, "sched_setscheduler", set_scheduler)
    monkeypatch.setattr(os, "sched_getscheduler", lambda _: os.SCHED_OTHER)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: state.cores)
    monkeypatch.setattr(os, "getpriority", lambda *_: 0)
    monkeypatch.setattr("resource.getrlimit", lambda _: (-1, -1))
    state.leads_after = leads_after
    return state


@linux
def test_a_thread_leads_only_while_it_leaves_much_of_its_core(system):
    with Precedence() as thread:
        assert not system.leads_after(thread, REVIEW_S, 1.0)
        assert system.leads_after(thread, REVIEW_S, 0.3)
        assert not system.leads_after(thread, REVIEW_S, 0.9)
        assert not system.leads_after(thread, REVIEW_S, 0.3)
        assert system.leads_after(thread, REST_S, 0.3)
    assert not system.leads


@linux
def test_a_system_that_refuses_is_asked_once(system):
    system.allows = False
    with Precedence() as thread:
        assert not any(system.leads_after(thread, REVIEW_S, 0.1) for _ in range(3))
    assert system.asked == 1


@linux
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("os.sched_getaffinity", {0}),
        ("os.getpriority", 1),
        ("os.sched_getscheduler", 2),  # chrt --rr
        ("resource.getrlimit", (200_000, 200_000)),
    ],
)
def test_no_priority_is_taken_where_it_could_harm_or_is_not_wanted(
    system, monkeypatch, name, value
):
    monkeypatch.setattr(name, lambda *_: value)
    with Precedence() as thread:
        system.leads_after(thread, REVIEW_S, 0.1)
    assert not system.asked


@linux
def test_the_kernel_takes_the_short_turn_and_gives_the_usual_one_back():
    def turn_ns():
        lines = Path("/proc/thread-self/sched").read_text().splitlines()
        return next((int(line.split()[-1]) for line in lines if line.startswith("se.slice")), None)

    def turns():
        before = turn_ns()
        with Precedence():
            during = turn_ns()
        return before, during, turn_ns()

    release = tuple(map(int, os.uname().release.replace("-", ".").split(".")[:2]))
    if release < (6, 12) or not Path("/proc/thread-self/sched").exists() or os.nice(0) > 0:
        pytest.skip("this kernel keeps or shows no turn for each thread, or the test is under nice")
    before, during, after = on_a_thread(turns)
    assert during == 100_000 < before == after


def test_the_interpreter_is_left_as_it_was():
    before = sys.getswitchinterval()
    with Precedence():
        assert gc.get_freeze_count() and sys.getswitchinterval() < 0.001
    assert not gc.get_freeze_count()
    assert sys.getswitchinterval() == pytest.approx(before, abs=2e-6)
