"""Serve a made-up voltage, with 20 spikes a second, as a plain stream of text.

python examples/send_stream.py 7700
phaseless run examples/plain-stream.toml --device text:tcp://127.0.0.1:7700,rate_hz=5000,gain_mv=1
"""

import math
import socket
import sys
import time
from contextlib import suppress

RATE_HZ = 5000


def voltage_mv(sample: int) -> float:
    """Put your own acquisition here."""
    from_peak_ms = sample * 1000 / RATE_HZ % 50 - 25
    return -65 + 100 * math.exp(-((from_peak_ms / 0.4) ** 2))


def send(host: socket.socket) -> None:
    """Send every sample when it is due. The host tells the time by counting them."""
    host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    began, sent = time.perf_counter(), 0
    while True:
        due = int((time.perf_counter() - began) * RATE_HZ)
        host.sendall("".join(f"{voltage_mv(n):.2f}\n" for n in range(sent, due)).encode())
        sent = due
        time.sleep(1 / RATE_HZ)


if __name__ == "__main__":
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 7700
    with suppress(KeyboardInterrupt), socket.create_server(("127.0.0.1", port)) as server:
        print(f"tcp://127.0.0.1:{server.getsockname()[1]}", flush=True)
        while True:
            with server.accept()[0] as connection, suppress(ConnectionError):
                send(connection)
