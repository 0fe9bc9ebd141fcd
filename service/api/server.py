"""Serving the application on a thread, so that the caller keeps the terminal and the signals."""

import asyncio
import threading
from collections.abc import Coroutine
from socket import socket
from typing import Any, TypeVar

import uvicorn
from fastapi import FastAPI

from phaseless.errors import PhaselessError

Result = TypeVar("Result")


class Server:
    """Serves from entering the `with` block to leaving it."""

    def __init__(self, app: FastAPI, listener: socket) -> None:
        config = uvicorn.Config(
            app,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            ws_max_size=4096,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._events = asyncio.new_event_loop()
        serving = self._server.serve([listener])
        self._thread = threading.Thread(target=self._events.run_until_complete, args=[serving])

    @property
    def alive(self) -> bool:
        """Whether it is still serving."""
        return self._thread.is_alive()

    def call(self, request: Coroutine[Any, Any, Result]) -> Result:
        """Run one of the service's requests, in turn with those that come over HTTP."""
        return asyncio.run_coroutine_threadsafe(request, self._events).result()

    def __enter__(self) -> "Server":
        self._thread.start()
        while not self._server.started:
            self._thread.join(0.01)
            if not self.alive:
                raise PhaselessError("the web server did not start")
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()
        self._events.close()
