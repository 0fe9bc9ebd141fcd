"""Waveform files."""

import json
from dataclasses import replace
from pathlib import Path

from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.files import read_text, write_text

MAX_FILE_BYTES = 2_000_000


def load_waveform(path: str | Path) -> Waveform:
    """The waveform in a JSON file; it takes the file's name unless it has its own."""
    path = Path(path)
    origin = f"waveform file {path}"
    try:
        data = json.loads(read_text(path, "waveform file", MAX_FILE_BYTES))
    except (ValueError, RecursionError) as error:
        raise PhaselessError(f"{origin} is not valid JSON: {error}. Correct it there") from None
    waveform = Waveform.from_document(data, origin)
    return waveform if waveform.name else replace(waveform, name=path.stem[:200])


def save_waveform(waveform: Waveform, path: str | Path) -> None:
    """Write a waveform as JSON, atomically, one key a line."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False, ensure_ascii=False)}"
        for key, value in waveform.to_document().items()
    )
    write_text(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")
