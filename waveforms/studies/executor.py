"""Where runs are made: in this process, in local processes, or on a dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from phaseless.errors import PhaselessError
from waveforms.studies.trial import Measures, Trial, measure

MAX_WORKERS = 61 if os.name == "nt" else 1024
MAX_RESTARTS = 3
"""How often in a row local workers are replaced without a run having finished."""
CONNECT_SECONDS = 5
_CLUSTER_QUEUE = 512

_log = logging.getLogger("phaseless")


def local_cores() -> int:
    """The cores that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_WORKERS)


class Executor:
    """Makes runs. A run's figures do not depend on where it is made.

    With one worker it uses this process. With more it starts processes, so a script that uses it
    needs the `if __name__ == "__main__":` guard. `scheduler` is a dask scheduler's address.
    Workers start on first use and last until the `with` block ends.
    """

    def __init__(self, workers: int = 1, scheduler: str | None = None) -> None:
        if not 1 <= workers <= MAX_WORKERS:
            raise PhaselessError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
        self._workers, self._scheduler = workers, scheduler
        self._pool: futures.Executor | None = None
        self._client: Any = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the local workers, or leave the cluster."""
        self._pool = self._client = None
        self._resources.close()

    def run(self, trials: Sequence[Trial]) -> Iterator[tuple[int, Measures]]:
        """Each trial's index and figures, as it finishes. A dead worker's run is made again."""
        if self._scheduler is None and self._workers == 1:
            yield from enumerate(map(measure, trials))
            return
        unfinished, failures = set(range(len(trials))), 0
        while unfinished:
            try:
                for index, measures in self._spread(trials, deque(sorted(unfinished))):
                    unfinished.remove(index)
                    failures = 0
                    yield index, measures
            except BrokenProcessPool:
                self.close()
                failures += 1
                if failures > MAX_RESTARTS:
                    raise PhaselessError(
                        "worker processes keep dying. Check that memory suffices or use fewer "
                        'workers; a script needs the guard `if __name__ == "__main__":`'
                    ) from None
                _log.warning("A worker died; its runs will be made again.")

    def _spread(
        self, trials: Sequence[Trial], waiting: deque[int]
    ) -> Iterator[tuple[int, Measures]]:
        if self._pool is None:
            self._pool = self._start() if self._scheduler is None else self._connect()
        room = 4 * self._workers if self._scheduler is None else _CLUSTER_QUEUE
        running: dict[futures.Future, int] = {}
        while waiting or running:
            self._check_cluster()
            with _interrupts_held():
                while waiting and len(running) < room:
                    index = waiting.popleft()
                    running[self._pool.submit(measure, trials[index])] = index
            done, _ = futures.wait(running, 1, futures.FIRST_COMPLETED)
            # Results go out before a failure among them is raised.
            for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                yield running.pop(future), self._result(future)

    def _result(self, future: futures.Future) -> Measures:
        try:
            return future.result()
        except Exception as error:
            if self._scheduler is None or isinstance(error, PhaselessError):
                raise
            raise self._cluster_failure(f"{type(error).__name__} {error}") from None

    def _start(self) -> futures.Executor:
        context = multiprocessing.get_context("spawn")  # forking would copy numba's threads' locks
        lifeline, held = context.Pipe(duplex=False)
        pool = futures.ProcessPoolExecutor(self._workers, context, _watch_parent, (lifeline,))
        self._resources.callback(lifeline.close)
        self._resources.callback(pool.shutdown)
        self._resources.callback(held.close)
        return pool

    def _connect(self) -> futures.Executor:
        try:
            from distributed import Client
        except ImportError:
            raise PhaselessError(
                "a scheduler needs dask.distributed. Run: pip install 'dask[distributed]'"
            ) from None
        try:
            client = Client(self._scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise PhaselessError(
                f"cannot reach a dask scheduler at {self._scheduler!r:.100}: {error}. "
                "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
            ) from None
        self._client = self._resources.enter_context(client)
        if not client.nthreads():
            _log.warning("The scheduler has no workers yet; waiting for one.")
        return client.get_executor(pure=False)

    def _check_cluster(self) -> None:
        if self._client is not None and self._client.status != "running":
            raise self._cluster_failure("the connection was lost")

    def _cluster_failure(self, cause: str) -> PhaselessError:
        return PhaselessError(
            f"the cluster at {self._scheduler} failed: {cause.strip():.300}. Check that the "
            "scheduler runs and that it and its workers have Phaseless, then run this again"
        )


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started here inherit the hold, so Ctrl-C cannot catch one in its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _watch_parent(lifeline: Any) -> None:
    """Make a worker end, even in the middle of a run, when its parent lets go or is killed."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=wait, daemon=True).start()
