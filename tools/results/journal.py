"""The files that a run appends to as it goes. They stay readable wherever they are cut off.

`journal/preface.json` is written once, `journal/totals.json` is replaced at each checkpoint, and
`journal/rows.bin` is a series of blocks: a kind (1 byte), a length (4), and rows under zlib.
"""

import json
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import rows
from .directory import write_atomically
from .rows import Batch

FOLDER = "journal"

_HEADER = struct.Struct("<BI")
_RESERVE_BYTES = 256 << 10


class Journal:
    def __init__(self, directory: Path, preface: dict[str, Any]) -> None:
        self._folder = directory / FOLDER
        self._folder.mkdir()
        write_atomically(self._folder / "preface.json", json.dumps(preface).encode())
        # Given back at the end, so that the summary fits on a disk that has filled up.
        (self._folder / "reserve").write_bytes(np.random.default_rng(0).bytes(_RESERVE_BYTES))
        self._file = (self._folder / "rows.bin").open("wb", buffering=0)

    def append(self, batch: Batch) -> None:
        blocks = bytearray()
        for kind, table in enumerate(batch):
            if table is not None and len(table):
                content = json.dumps(table).encode() if isinstance(table, list) else table.tobytes()
                packed = zlib.compress(content, level=1)
                blocks += _HEADER.pack(kind, len(packed)) + packed
        while blocks:
            del blocks[: self._file.write(blocks)]

    def replace_totals(self, content: bytes) -> None:
        write_atomically(self._folder / "totals.json", content)

    def close(self) -> None:
        self._file.close()
        (self._folder / "reserve").unlink(missing_ok=True)


def read_state(directory: Path, name: str) -> dict[str, Any] | None:
    """`preface` or `totals`, if it was ever written."""
    try:
        state: dict[str, Any] = json.loads((directory / FOLDER / f"{name}.json").read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return state


def read_batches(
    directory: Path, n_subchannels: int, kinds: Collection[str] = Batch._fields
) -> Iterator[Batch]:
    """Each whole block of the wanted kinds, as a batch of its own."""
    dtypes = (rows.FRAME, rows.RESOLVED, rows.LINK, rows.band_dtype(n_subchannels))
    path = directory / FOLDER / "rows.bin"
    if not path.exists():
        return
    with path.open("rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            kind, length = _HEADER.unpack(header)
            if kind >= len(Batch._fields):
                return
            if Batch._fields[kind] not in kinds:
                file.seek(length, 1)
                continue
            try:
                content = zlib.decompress(file.read(length))
            except zlib.error:
                return
            if kind < len(dtypes):
                table: Any = np.frombuffer(content, dtypes[kind])
                yield Batch(**{Batch._fields[kind]: table})
            else:
                yield Batch(events=[tuple(event) for event in json.loads(content)])
