"""Cutting one long loop over lanes into short ones, of which a processor overlaps more turns."""

import re
from collections.abc import Callable, Iterable, Sequence

_NAME = re.compile(r"\bt\d+\b")


def split(
    lines: Sequence[str], stores: Sequence[str], cell: Callable[[int], str]
) -> tuple[list[list[str]], int]:
    """The bodies of the loops that do the work of `codegen.statements` and then of `stores`.

    Each exponential gets a loop, and the divisions share one. They leave their results in
    `cell(0)`, `cell(1)` and so on; the number of cells comes second. The loops' index is `i`.
    """
    values = dict(line.split(" = ", 1) for line in lines)
    of_a_lane: list[str] = []
    for name, value in values.items():
        if re.search(r"\bi\]", value) or set(_NAME.findall(value)) & set(of_a_lane):
            of_a_lane.append(name)
    groups = [[name] for name in of_a_lane if values[name].startswith("exp(")]
    groups += [[name for name in of_a_lane if values[name].partition(" / ")[2] in of_a_lane]]
    loops, cells = [], 0
    for group in filter(None, groups):
        kept = {name: cell(cells + k) for k, name in enumerate(group)}
        loops.append(_with_needed(values, [f"{place} = {name}" for name, place in kept.items()]))
        values |= kept
        cells += len(group)
    return [*loops, _with_needed(values, stores)], cells


def _with_needed(values: dict[str, str], stores: Iterable[str]) -> list[str]:
    """The stores, after the assignments that they depend on."""
    body = list(stores)
    needed = set(_NAME.findall(" ".join(body)))
    for name in reversed(values):
        if name in needed:
            needed.update(_NAME.findall(values[name]))
            body.insert(0, f"{name} = {values[name]}")
    return body
