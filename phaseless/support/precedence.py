"""Getting a core as soon as a frame comes, rather than when another program's turn is over.

On a busy machine that wait, of up to 4 ms, is what makes triggers late. Only Linux is asked.
"""

import ctypes
import gc
import os
import platform
import struct
import sys
import time
from contextlib import suppress
from typing import Self

REVIEW_S = 0.1
MOST_OF_A_CORE = 0.6
"""A thread that takes more could starve the one that carries an abort, so it loses its priority."""
REST_S = 2.0
"""For this long. Among busy programs it may then seem modest only because it has to wait."""
_SHORTEST_TURN_S = 0.0001
_SWITCH_INTERVAL_S = 0.0001  # how long another thread may keep the interpreter from this one
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_ATTRIBUTES = struct.Struct("IIQiIQQQ")


class Precedence:
    """Within the block, the calling thread goes first. It must call `review` continually.

    It has the lowest real-time priority where the system allows that, and otherwise short turns.
    A thread that the user has put under `nice` or `chrt` is left as it is.
    """

    def __enter__(self) -> Self:
        gc.freeze()  # a full collection over numba's objects would stall the thread
        self._interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._ours = _is_ordinary()
        self._may_lead, self._leads = self._ours and _bears_real_time(), False
        self._reviewed_s, self._used_s = time.perf_counter(), time.thread_time()
        self._due_s = self._reviewed_s + REVIEW_S
        if self._ours:
            set_turn(_SHORTEST_TURN_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._lead(False)
        if self._ours:
            set_turn(0)
        sys.setswitchinterval(self._interval_s)
        gc.unfreeze()

    def review(self) -> None:
        """Take or give up real-time priority, by the share of a core that the thread has used."""
        if self._may_lead and (now_s := time.perf_counter()) >= self._due_s:
            used_s = time.thread_time()
            modest = used_s - self._used_s < MOST_OF_A_CORE * (now_s - self._reviewed_s)
            self._due_s = now_s + (REST_S if self._leads and not modest else REVIEW_S)
            self._reviewed_s, self._used_s = now_s, used_s
            self._lead(modest)

    def _lead(self, leads: bool) -> None:
        if sys.platform == "linux" and leads != self._leads:
            policy = os.SCHED_FIFO if leads else os.SCHED_OTHER
            try:  # no thread or program that this one starts inherits it
                os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(leads))
                self._leads = leads
            except OSError:
                self._may_lead = False
            if not self._leads:
                set_turn(_SHORTEST_TURN_S)


def set_turn(seconds: float) -> None:
    """How long this thread may keep a core that another wants; 0 is the system's own choice.

    Its share stays the same. With the shorter turn, a thread that wakes goes ahead of one that
    runs. This needs no privilege, and Linux before 6.12 ignores it.
    """
    if sys.platform != "linux" or sys.maxsize < 2**32 or platform.machine() not in _SCHED_SETATTR:
        return
    with suppress(OSError):
        policy, nice = os.sched_getscheduler(0), os.getpriority(os.PRIO_PROCESS, 0)
        if policy & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER:
            flags, turn_ns = bool(policy & os.SCHED_RESET_ON_FORK), round(seconds * 1e9)
            asked = _ATTRIBUTES.pack(_ATTRIBUTES.size, 0, flags, nice, 0, turn_ns, 0, 0)
            call = ctypes.c_long(_SCHED_SETATTR[platform.machine()])
            ctypes.CDLL(None).syscall(call, ctypes.c_long(0), asked, ctypes.c_long(0))


def _is_ordinary() -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            policy = os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK
            return policy == os.SCHED_OTHER and os.getpriority(os.PRIO_PROCESS, 0) <= 0
    return False


def _bears_real_time() -> bool:
    """Should the thread hang, it must leave a core to the others, and not be killed for it."""
    if sys.platform != "linux":
        return False
    import resource

    unbounded = resource.getrlimit(resource.RLIMIT_RTTIME)[0] == resource.RLIM_INFINITY
    return unbounded and len(os.sched_getaffinity(0)) > 1
