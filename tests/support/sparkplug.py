"""Sparkplug B payloads, written byte by byte from protobuf's wire format, so they share nothing with the reader."""

import struct

INT16, INT32, DOUBLE, BOOLEAN = 2, 3, 10, 11


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    content = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(content)) + content


def metric(name=None, value=None, alias=None, datatype=None, time=None, quality=None, members=None):
    place = {float: 13, bool: 14, int: 10}.get(type(value), 15)
    properties = None if quality is None else field(1, "Quality") + field(2, field(1, INT32) + field(3, quality))
    template = members and b"".join(field(2, member) for member in members)
    fields = {1: name, 2: alias, 3: time, 4: datatype, 9: properties, place: value % 2**32 if place == 10 else value}
    return b"".join(field(*pair) for pair in (fields | {18: template}).items())


def payload(time, sequence, *metrics):
    return field(1, time) + b"".join(field(2, own) for own in metrics) + field(3, sequence)
