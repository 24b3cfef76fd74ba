"""The length that a classic netCDF file should have.

The netCDF library reads the lost end of a cut-off classic file as zeros, without a word.
"""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        version = self.integer(4) & 0xFF
        self.count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def integer(self, size: int | None = None) -> int:
        size = size or self.count_bytes
        if len(raw := self._file.read(size)) < size:
            raise EOFError
        return int.from_bytes(raw, "big")

    def entries(self) -> range:
        self.integer(4)  # the list's tag
        return range(self.integer())

    def skip(self, item_bytes: int = 1) -> None:
        self._file.seek(_padded(self.integer() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_BYTES[self.integer(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def is_cut_short(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.stat().st_size < _end_of_data(_Header(file))
    except (EOFError, KeyError, IndexError, OSError, ValueError):
        return True


def _end_of_data(header: _Header) -> int:
    records, lengths = header.integer(), []
    for _ in header.entries():
        header.skip()
        lengths.append(header.integer())
    header.skip_attributes()
    ends, record_parts = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.integer()] for _ in range(header.integer())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.integer(4)] * math.prod(n for n in shape if n)
        header.integer()  # the padded size, which overflows for big variables
        end = header.integer(header.offset_bytes) + size
        if shape and shape[0] == 0:
            record_parts.append((end, size))
        else:
            ends.append(end)
    if record_parts and 0 < records < 256**header.count_bytes - 1:  # all ones is "still open"
        sizes = [size for _, size in record_parts]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [end + (records - 1) * stride for end, _ in record_parts]
    return max(ends)
