"""Mutating valid input for each parser that this project wrote. Anything but a clear refusal is a fault."""

# ruff: noqa: E501

import json
import logging
import random
import struct
import zlib
from contextlib import suppress
from functools import cache

from monitor import Fleet, InputError, read_events
from monitor.events import parse_event
from monitor.recordings.messages.mapping import load_mapping
from monitor.recordings.messages.sparkplug import SparkplugDecoder
from monitor.recordings.messages.translator import Translator
from monitor.recordings.waveforms.extraction import Request, extract
from monitor.service.kafka.state_records import Codec
from monitor.service.stored import Stored
from tests.support import EXAMPLES, sparkplug
from tests.support.build import environment, event, fleet_after, model, reading

PIECES = [
    *b'" \' , ; : . - + / \\ { } [ ] = # % e T Z 0 1 9 -1 1e400 1e-400 nan inf null true [] {} "" 99999999999999999999'.split(),
    *b"time unit tag value wear state running PM 31 2400 0000 9999 +99:99 -00:00 UTC mm/s ** {unit} {signal}".split(),
    b"\n", b"\r", b"\t", b" ", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\\ud800",
    "²٣−０".encode(), b"[" * 2000, b"9" * 400,
]  # fmt: skip
TIMES = [
    "2026-03-01T08:00:00+01:00", "2026-10-25 02:30:00.125", "13/03/2026 8:00 PM", "13.03.26 08:00", "1 Mar 2026",
    "20260313", "46082,5", "1772352000000", "36:30:00", "12.5 h", "Mon, 02 Mar 2026 08:00:00 GMT", "2026-W09-7",
]  # fmt: skip
TABLES = [
    "unit,time,wear,state,running,event\na,1,2.5,slow,1,\na,2,3 mm,fast,0,install\nb,2,Bad,,,failure\n",
    "# export\ntime;tag;value;quality\n13.03.2026 08:00;wear;1,5;192\n14.03.2026 08:00;wear;1.002,5;0\n",
    'date\ttime\twear\twear_quality\n2026-03-01\t08:00\t"1"\tGood\ndate\ttime\twear\n2026-03-02\t08:00\t2\n',
]
EVENTS = [
    reading(9, 9.5), event("environment", 9, state="fast", running=False), event("install", 4, age=2, note="x"),
    event("order", 9, action="replace", planned=12, reference=7), event("retract", 3, of="reading"),
    event("sensor_change", 9, signals=["wear"]), event("repair", 9, efficiency={"wear": 0.5}), event("failure", 9),
    event("environment", 9, past={"transitions": {"slow": {"fast": 1}}, "holding_times": {"slow": 2}, "running_times": [[0, 0], [5, 3]]}),
]  # fmt: skip
BIRTH = sparkplug.payload(
    1_760_000_000_000, 1, sparkplug.metric("Vib", 1.5, 1, 10), sparkplug.metric("Running", 1, 2, 2)
)
MESSAGES = {
    "telegraf": [
        b'{"metrics":[{"name":"p","tags":{"unit":"p7"},"fields":{"vib":2.1,"Quality":"Good"},"timestamp":1760000000}]}',
        b'pump,unit=p\\ 7 vib=2.1,note="a b",n=3i 1760000000000000000\npump,unit=p8 vib=t 1760000000',
    ],
    "kepware": [b'{"values":[{"id":"L.P7.Vib","v":2.1,"q":true,"t":1760000000100},{"id":"L.P7.Speed","v":"a","q":1,"t":1760000000100}]}'],
    "mqtt": [b'{"timestamp":"2026-03-01T08:00:00Z","value":2.1}'],
    "sparkplug": [BIRTH],
}  # fmt: skip


@cache
def fitted():
    keys = {"environment": environment(1, 0.1), "repair": {"effect": "ard1", "efficiency": 0.5}}
    return model({"rate_per_severity": 0.2}, lateness=5, forecast={"samples": 16}, **keys)


def known_fleet():
    return fleet_after(fitted(), event("environment", 0, state="slow"), *(reading(time, time) for time in range(9)))


def mutated(content, draw):
    content = bytearray(content)
    for _ in range(draw.choice([1, 1, 1, 2, 2, 3, 8])):
        start = draw.randrange(len(content) + 1)
        end, source = start + draw.choice([0, 1, 1, 2, 5, 20]), draw.randrange(len(content) + 1)
        options = (
            draw.choice(PIECES),
            str(draw.randrange(10)).encode(),
            b"",
            draw.randbytes(1),
            content[source : source + 30],
        )
        content[start:end] = draw.choice(options)
    return bytes(content)


def read_table(content, path, **flags):
    path.write_bytes(content)
    fleet = fleet_after(fitted(), *read_events(path, fitted(), **flags))
    return [fleet.predict(unit).to_json() for unit in fleet]


def tables(draw, path):
    if draw.random() < 0.9:
        return read_table(mutated(draw.choice(TABLES).encode(), draw), path)
    path.write_bytes(mutated(b"time;a\n" + b"".join(b"0,%03d;%d,5\n" % (n, n % 7) for n in range(70)), draw))
    return extract(path, {"unit": "u", "time": "0"}, Request(draw.choice([100, 1000])))


def times(draw, path):
    cell = draw.choice(TIMES).encode()
    rows = b"".join(b"u|%s|%d\n" % (mutated(cell, draw) if draw.random() < 0.6 else cell, n) for n in range(3))
    formats = [None] * 6 + [
        "day-first",
        "month-first",
        "year-first",
        "excel",
        "epoch-ms",
        "minutes",
        "%Y%m%d",
        "number",
    ]
    return read_table(
        b"unit|time|wear\n" + rows,
        path,
        time_format=draw.choice(formats),
        timezone=draw.choice([None, "Europe/Berlin"]),
    )


def events(draw, path):
    path.write_bytes(content := mutated(json.dumps(draw.choice(EVENTS)).encode(), draw))
    parsed, fleet = parse_event(content), known_fleet()
    assert parse_event(parsed.to_json()) == parsed
    fleet.apply(parsed)
    return [Fleet(fitted()).restore(fleet.snapshot(unit)) and fleet.predict(unit).to_json() for unit in fleet]


def mappings(draw, path):
    name = draw.choice(list(MESSAGES))
    text, message = (EXAMPLES / f"bridges/{name}.toml").read_bytes(), draw.choice(MESSAGES[name])
    is_of_mapping = draw.random() < 0.3
    path.write_bytes(mutated(text, draw) if is_of_mapping else text)
    translator = Translator(load_mapping(path), None, SparkplugDecoder())
    path.write_bytes(message := message if is_of_mapping else mutated(message, draw))
    try:
        return translator.translate(message, b"k", "spBv1.0/G/DBIRTH/n/p7" if name == "sparkplug" else "plant/p7/vib")
    except InputError as error:  # it would stop a bridge for good
        raise AssertionError("a message raised") from error


def snapshots(draw, path):
    """Mostly with the checksum made right again, since it stops nearly all else."""
    content = mutated(known_fleet().snapshot("u")[:-4], draw)
    state = content + struct.pack("<I", zlib.crc32(content) + (draw.random() < 0.1) & 0xFFFFFFFF)
    if draw.random() < 0.2:
        record = Stored("digest", b"{}", state).to_bytes()
        state = Stored.from_bytes(
            "u", Codec().unpack(mutated(draw.choice([record, *Codec().pack([record])]), draw) or b"{")
        ).snapshot
    path.write_bytes(state)
    fleet = Fleet(fitted())
    return fleet.predict(fleet.restore(state)).to_json()


PARSERS = {own.__name__: own for own in (tables, times, events, mappings, snapshots)}


def attempt(parser, seed, path):
    """Whether the input was taken. The input is left in `path`."""
    logging.disable()
    try:
        with suppress(InputError):
            PARSERS[parser](random.Random(seed), path)
            return True
        return False
    finally:
        logging.disable(logging.NOTSET)
