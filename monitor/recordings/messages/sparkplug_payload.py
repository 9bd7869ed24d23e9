"""This module defines as much of Sparkplug B's protobuf messages as the bridge uses.

The field numbers come from the specification.
"""

from __future__ import annotations

import zlib
from functools import cache
from typing import Any

from monitor.support.errors import EventError
from monitor.support.extras import optional_module

_FIELDS = {
    "Payload": "timestamp:uint64:1 metrics:Metric[]:2 seq:uint64:3 uuid:string:4 body:bytes:5",
    "Metric": (
        "name:string:1 alias:uint64:2 timestamp:uint64:3 datatype:uint32:4 is_null:bool:7 properties:Properties:9"
        " int_value:uint32:10 long_value:uint64:11 float_value:float:12 double_value:double:13 boolean_value:bool:14"
        " string_value:string:15 template_value:Template:18"
    ),
    "Template": "metrics:Metric[]:2 is_definition:bool:5",
    "Properties": "keys:string[]:1 values:Property[]:2",
    "Property": "int_value:uint32:3",
}
"""Each field is written as name:type:number. [] marks a repeated field."""
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""This gives the bits of each signed datatype, from Int8 to Int64. Their values travel as unsigned numbers."""
_BOOLEAN = 11
_DATA_SET = 16
_GOOD_QUALITY = 192
_COMPRESSED = "SPBV1.0_COMPRESSED"
_LARGEST_PAYLOAD = 16 << 20
_VALUE_FIELDS = ("double_value", "float_value", "int_value", "long_value", "boolean_value", "string_value")


@cache
def payload_class() -> Any:
    """Return the class of a whole message."""
    descriptors, pools, factory = (
        optional_module(f"google.protobuf.{name}", "mqtt", "Sparkplug B")
        for name in ("descriptor_pb2", "descriptor_pool", "message_factory")
    )
    file = descriptors.FileDescriptorProto(name="sparkplug_b.proto")
    kinds = descriptors.FieldDescriptorProto
    for message_name, fields in _FIELDS.items():
        message = file.message_type.add(name=message_name)
        for name, kind, number in (entry.split(":") for entry in fields.split()):
            label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=int(number), label=label)
            kind = kind.removesuffix("[]")
            if kind in _FIELDS:
                field.type = kinds.TYPE_MESSAGE
                field.type_name = f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = pools.DescriptorPool()
    pool.Add(file)
    return factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def parse_payload(content: bytes) -> Any:
    """Parse a message.

    If it wraps a message that DEFLATE or GZIP compressed, as in Eclipse Tahu, parse that instead.
    """
    payload = payload_class()()
    try:
        payload.ParseFromString(content)
        if payload.uuid == _COMPRESSED:
            # Adding 32 makes zlib accept either header.
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
            content = inflater.decompress(payload.body, _LARGEST_PAYLOAD)
            if not inflater.eof:
                raise ValueError("its compressed body is cut short, or too large")
            payload.ParseFromString(content)
    # protobuf's own error class is known only once protobuf is imported.
    except Exception as error:
        raise EventError(f"the message is not Sparkplug B: {error}") from None
    return payload


def value_of(metric: Any, datatype: int) -> float | str | bool | None:
    """Return a metric's value, or None if it is null or of bad or stale quality.

    A kind of value that is not read is given as words, so that any use of it is refused.
    """
    qualities = zip(metric.properties.keys, metric.properties.values, strict=False)
    if metric.is_null or any(key == "Quality" and quality.int_value != _GOOD_QUALITY for key, quality in qualities):
        return None
    value = next((getattr(metric, name) for name in _VALUE_FIELDS if metric.HasField(name)), None)
    if value is None and datatype >= _DATA_SET:
        return "a DataSet" if datatype == _DATA_SET else "an array or a file"
    if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def rebirth_request(milliseconds: int) -> bytes:
    """Return the NCMD payload that asks an edge node to send its births again."""
    payload = payload_class()(timestamp=milliseconds)
    payload.metrics.add(name="Node Control/Rebirth", timestamp=milliseconds, datatype=_BOOLEAN, boolean_value=True)
    return payload.SerializeToString()
