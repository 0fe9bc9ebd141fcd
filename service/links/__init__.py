"""Device drivers. Each is a `Link`: whatever is behind it, the loop sees one protocol."""

from phaseless.addresses import parse_address
from phaseless.errors import PhaselessError
from phaseless.scenario import Scenario
from service.links.link import Fault, Link

__all__ = ["Fault", "Link", "make_link"]


def make_link(
    scenario: Scenario, address: str | None = None, stimulator: str | None = None
) -> Link:
    """An unopened link to the device at `address`, or else to the scenario's own source."""
    if stimulator is not None:
        raise PhaselessError(f"stimulator {stimulator!r:.80} has no known form")
    if address is None:
        from service.links.local import LocalLink

        return LocalLink(scenario)
    from service.links.ports import make_port
    from service.links.wire import WireLink

    return WireLink(make_port(parse_address(address), scenario.link.baud))
