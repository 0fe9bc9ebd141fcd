"""EDF, BDF and BrainVision, through MNE."""

from functools import partial
from pathlib import Path
from typing import Any

from phaseless.errors import PhaselessError
from phaseless.recordings.channel import (
    BLOCK,
    MILLIVOLTS,
    Blocks,
    Channel,
    ReadOptions,
    optional_library,
    plain_unit,
)

_BRAINVISION = (".vhdr", ".vmrk", ".eeg")


def read(path: Path, options: ReadOptions) -> list[Channel]:
    """The file's channels. Any of a BrainVision recording's three files stands for it."""
    if path.suffix.lower() in _BRAINVISION[1:]:
        path = path.with_suffix(".vhdr")
        if not path.is_file():
            raise PhaselessError(f"the header {path} is missing. Put it beside the data file")
    raw = _raw(path)
    channels = []
    for name in raw.ch_names:
        # MNE gives volts, and keeps the file's own units only in this attribute.
        unit = plain_unit(raw._orig_units.get(name, ""))
        scale = 1.0
        if unit in MILLIVOLTS and not (unit == "nV" and path.suffix.lower() != ".vhdr"):
            scale = MILLIVOLTS["V"] / MILLIVOLTS[unit]
        channels.append(Channel(name, unit, partial(_open, path, name, scale)))
    return channels


def _raw(path: Path, only: str | None = None) -> Any:
    io = optional_library("mne", "EDF and BrainVision").io
    if path.suffix.lower() == ".vhdr":
        return io.read_raw_brainvision(path, verbose="critical")
    # With other channels left out, one of a lower rate is not resampled to theirs.
    read_raw = io.read_raw_bdf if path.suffix.lower() == ".bdf" else io.read_raw_edf
    include = None if only is None else [only]
    return read_raw(path, include=include, exclude_after_unique=True, verbose="critical")


def _open(path: Path, name: str, scale: float) -> tuple[float, Blocks]:
    raw = _raw(path, name)
    picks = [raw.ch_names.index(name)]
    blocks = (
        (0, raw.get_data(picks, start, start + BLOCK, verbose="critical")[0] * scale)
        for start in range(0, raw.n_times, BLOCK)
    )
    return float(raw.info["sfreq"]), blocks
