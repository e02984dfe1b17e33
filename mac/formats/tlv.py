"""Type-length-value lists, which end most management messages."""

from .pdu import MalformedError


def tlv(kind: int, value: bytes) -> bytes:
    if len(value) < 0x80:
        return bytes((kind, len(value))) + value
    return bytes((kind, 0x82)) + len(value).to_bytes(2) + value


def number_tlv(kind: int, value: int | None, n_bytes: int, signed: bool = False) -> bytes:
    """Nothing for None."""
    return b"" if value is None else tlv(kind, value.to_bytes(n_bytes, signed=signed))


class Tlvs(dict[int, bytes]):
    """Values by type. Asking for one that is absent means that the message is malformed."""

    def __init__(self, data: bytes) -> None:
        at = 0
        while at < len(data):
            if at + 2 > len(data):
                raise MalformedError("a TLV has no length")
            kind, length = data[at], data[at + 1]
            at += 2
            if length & 0x80:
                width = length & 0x7F
                length = int.from_bytes(data[at : at + width])
                at += width
            if at + length > len(data):
                raise MalformedError(f"TLV {kind} runs past the end of its message")
            self[kind] = data[at : at + length]
            at += length

    def __missing__(self, kind: int) -> bytes:
        raise MalformedError(f"TLV {kind} is missing")

    def number(self, kind: int, default: int | None = None, signed: bool = False) -> int:
        if default is not None and kind not in self:
            return default
        if not 1 <= len(self[kind]) <= 4:
            raise MalformedError(f"TLV {kind} is not a number")
        return int.from_bytes(self[kind], signed=signed)
