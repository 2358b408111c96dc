"""How long a classic NetCDF file must be. The NetCDF library reads zeros past the end of one."""

import math
from typing import BinaryIO

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    """The numbers are big-endian. Versions 2 and 5 widen the offsets, and 5 the counts too."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file, self.count_bytes, self.offset_bytes = file, 8 if version == 5 else 4, min(4 * version, 8)

    def integer(self, size: int) -> int:
        if len(raw := self._file.read(size)) < size:
            raise ValueError("it is cut short, in the midst of its header")
        return int.from_bytes(raw)

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def skip(self, item_bytes: int) -> None:
        self._file.seek(min(_padded(self.count() * item_bytes), 2**40), 1)

    def type_bytes(self) -> int:
        if (code := self.integer(4)) not in _TYPE_BYTES:
            raise ValueError("its header is damaged")
        return _TYPE_BYTES[code]

    def entries(self) -> range:
        self.integer(4)  # says which list this is
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(1)
            self.skip(self.type_bytes())


def promised_size(file: BinaryIO) -> int:
    """Where the last value ends, in bytes, by the header. It is 0 for any other kind of file."""
    signature = file.read(4)
    if signature not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return 0
    header = _Header(file, signature[3])
    records, lengths = header.count() % (256**header.count_bytes - 1), {}  # all ones mean "not counted"
    for number in header.entries():
        header.skip(1)
        lengths[number] = header.count()
    header.skip_attributes()
    ends, in_record = [0], []
    for _ in header.entries():
        header.skip(1)
        shape = [lengths.get(header.count(), 1) for _ in range(header.count())]
        header.skip_attributes()
        size = header.type_bytes() * math.prod(filter(None, shape))  # the unlimited dimension has length 0
        header.count()
        end = header.integer(header.offset_bytes) + size
        if 0 in shape:
            in_record.append((end, size))
        else:
            ends.append(end)
    sizes = [size for _, size in in_record]
    record_bytes = sum(map(_padded, sizes)) if len(sizes) > 1 else sum(sizes)
    return max(ends + [end + (records - 1) * record_bytes for end, _ in in_record if records])
