"""The host's side of the loop: one device, its runs, and the account of every event.

Its names load on use, so that the API's process, which needs only `states`, is spared numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from service.loop.once import LinkRun, run_on_device
    from service.loop.session import Session

__all__ = ["LinkRun", "Session", "run_on_device"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'service.loop' has no attribute {name!r}")
    return getattr(
        import_module(f"service.loop.{'session' if name == 'Session' else 'once'}"), name
    )
