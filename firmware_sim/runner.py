"""Running the emulated device on the wall clock."""

import time
from collections.abc import Callable

from firmware_sim.device import EmulatedDevice
from firmware_sim.endpoints import Endpoint

_LONGEST_WAIT_S = 0.05


def run(device: EmulatedDevice, endpoint: Endpoint, finished: Callable[[], bool]) -> None:
    """Serve hosts until `finished`, or until the tissue fails. The output ends at zero."""
    board = device.board
    try:
        while not finished():
            data = endpoint.read(
                min(max(device.next_due - time.perf_counter(), 0), _LONGEST_WAIT_S)
            )
            if endpoint.hung_up:
                endpoint.hung_up = False
                board.lose_host()
            endpoint.write(device.step(data, time.perf_counter()))
            if board.failure:
                raise board.failure
    finally:
        board.lose_host()
        while board.running:
            board.advance()
