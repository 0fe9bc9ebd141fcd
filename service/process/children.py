"""Child processes that Ctrl-C does not reach, and that end when their parent does.

Messages travel on one of multiprocessing's connections. Its `Process` is not used, because that
would run a user's script again in the child. A child has no standard input: on Windows, a thread
that waits on it deadlocks the loading of scipy and casadi (numpy#24290).
"""

import itertools
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing import connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from phaseless.errors import PhaselessError
from phaseless.support.precedence import set_turn

_GOODBYE = b""
_NICENESS = 10  # a tenth of a busy core; any less, and a patch would starve on a loaded machine
_TURN_S = 0.00025  # the longest that the kernel's thread for serial ports then waits behind it


class ChildGoneError(PhaselessError):
    """The process is not there to ask."""


class Child:
    """Runs a module that makes a `Parent`. Only `close` waits. `gone` says what its death means."""

    def __init__(self, module: str, gone: str, *arguments: str, stdout: int = 2) -> None:
        self.alive, self._gone = True, gone
        self.on_news: Callable[[Any], None] = lambda news: None
        self.on_death: Callable[[], object] = lambda: None
        self._pipe, theirs = connection.Pipe()
        with theirs:
            # -P keeps a user's folder named "service" or "waveforms" from standing in for ours.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno()), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
                **_own_group_with(theirs.fileno()),
            )
        self._numbers, self._lock = itertools.count(), threading.Lock()
        self._waiting: dict[int, Future[Any]] = {}
        self._outbox: SimpleQueue[bytes] = SimpleQueue()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._writer.start()
        self._reader.start()

    def ask(self, *arguments: Any) -> Future[Any]:
        """Send a request. The future raises the child's refusal, or `ChildGoneError`."""
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # what has been sent cannot be called back
        with self._lock:
            if self.alive:
                self._waiting[number := next(self._numbers)] = future
                self._outbox.put(pickle.dumps((number, arguments)))
            else:
                future.set_exception(ChildGoneError(self._gone))
        return future

    def close(self, grace_s: float = 0) -> None:
        """Tell it to end, and kill it if it has not done so in this time."""
        self.on_death = lambda: None
        self._outbox.put(_GOODBYE)
        self._reader.join(grace_s)
        self.process.kill()
        self._reader.join()

    def _write(self) -> None:
        with suppress(OSError):
            for message in iter(self._outbox.get, _GOODBYE):
                self._pipe.send_bytes(message)
            self._pipe.send_bytes(_GOODBYE)

    def _read(self) -> None:
        try:
            for number, content in map(pickle.loads, _messages(self._pipe)):
                if number is None:
                    self.on_news(content)
                elif isinstance(content, Exception):
                    self._waiting.pop(number).set_exception(content)
                else:
                    self._waiting.pop(number).set_result(content)
        finally:
            self._outbox.put(_GOODBYE)
            self._writer.join()
            self._pipe.close()
            self.process.wait()  # from here on, whatever port it held is free
            with self._lock:
                self.alive = False
            self.on_death()
            for future in self._waiting.values():
                future.set_exception(ChildGoneError(self._gone))


class Parent:
    """A child's end of the connection. One thread may read, and one may send."""

    def __init__(self) -> None:
        logging.basicConfig(format="%(message)s")
        logging.getLogger("phaseless").setLevel(logging.INFO)
        handle = int(sys.argv.pop(1))
        # A program that a user's kind starts must not keep the connection open after our death.
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, False)
            self._pipe = connection.PipeConnection(handle)
        else:
            os.set_inheritable(handle, False)
            self._pipe = connection.Connection(handle)

    def requests(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Each request's number and arguments, until the parent leaves."""
        return map(pickle.loads, _messages(self._pipe))

    def send(self, number: int | None, content: Any) -> None:
        """Answer a request or, with no number, give news."""
        with suppress(OSError):
            self._pipe.send((number, content))

    def follow(self) -> SimpleQueue[bytes]:
        """End this process, whatever it is doing, when the parent leaves. Requests gather here."""
        inbox: SimpleQueue[bytes] = SimpleQueue()

        def listen() -> None:
            for message in _messages(self._pipe):
                inbox.put(message)
            os._exit(0)

        threading.Thread(target=listen, daemon=True).start()
        return inbox

    def serve(self, answer: Callable[..., Any], first: Callable[[], None] = lambda: None) -> None:
        """Answer requests in turn, for as long as the parent lives."""
        inbox = self.follow()
        first()
        while True:
            number, arguments = pickle.loads(inbox.get())
            try:
                self.send(number, answer(*arguments))
            except PhaselessError as error:
                self.send(number, error)


def yield_to_the_loop() -> None:
    """Lower this process's priority."""
    if sys.platform == "win32":
        import ctypes

        this_process, below_normal = ctypes.c_void_p(-1), subprocess.BELOW_NORMAL_PRIORITY_CLASS
        ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        os.nice(_NICENESS)
        set_turn(_TURN_S)
        with suppress(OSError):  # Linux shares the processor between sessions first
            Path("/proc/self/autogroup").write_text(str(_NICENESS))


def _messages(pipe: Any) -> Iterator[bytes]:
    with suppress(EOFError, OSError):
        yield from iter(pipe.recv_bytes, _GOODBYE)


def _own_group_with(handle: int) -> dict[str, Any]:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP, "startupinfo": inherited}
    return {"start_new_session": True, "pass_fds": [handle]}
