import gzip
import json
import sys
import zlib
from datetime import UTC, datetime

import pytest

from monitor.recordings.messages.avro import AvroDecoder
from monitor.recordings.messages.mapping import load_mapping
from monitor.recordings.messages.sparkplug import SparkplugDecoder
from monitor.recordings.messages.translator import Translator
from monitor.support.errors import ServiceError
from tests.support import EXAMPLES
from tests.support.build import environment, event, fleet_after, model
from tests.support.sparkplug import BOOLEAN, DOUBLE, INT16, field, metric, payload, varint

SECONDS = 1_760_000_000
NOW = 1000 * SECONDS


def translator(name, sparkplug=None, **keys):
    return Translator(load_mapping(EXAMPLES / f"bridges/{name}.toml").model_copy(update=keys), None, sparkplug)


def said(translation):
    keys = ("values", "state", "running", "covariates")
    return [
        (event.unit, *(value for key in keys if (value := getattr(event, key, None)) is not None))
        for event in translation.events
    ]


def telegraf(*items):
    metrics = [{"name": "m", "tags": tags, "fields": fields, "timestamp": SECONDS} for tags, fields in items]
    return translator("telegraf").translate(json.dumps({"metrics": metrics}).encode())


def test_items_are_judged_singly_and_values_of_one_second_all_count():
    p7 = {"unit": "p7"}
    found = telegraf((p7, {"vib": 1}), ({}, {"vib": 9}), (p7, {"vib": 2}), ({"cpu": "0"}, {"idle": 99}))
    assert said(found) == [("p7", {"vibration": 1}), ("p7", {"vibration": 2})]
    assert found.problem == "item 2: the message has no tags.unit. The rest was used"
    assert "not a finite number" in telegraf((p7, {"vib": "high"})).problem


def test_opc_ua_quality_is_heeded_with_no_key_for_it():
    good, bad = "The operation succeeded. StatusGood (0x0)", "StatusBadTimeout (0x800A0000)"
    found = telegraf(({"unit": "a"}, {"vib": 1, "Quality": good}), ({"unit": "b"}, {"vib": 0, "Quality": bad}))
    assert (said(found), found.problem) == ([("a", {"vibration": 1})], None)


def test_line_protocol_goes_by_telegrafs_mapping():
    lines = [
        rf'my\ pump,site=a\,b,unit=p\ 7 note="a, \"b\" c=1",vib=-2.5e0 {SECONDS}000000000',
        "# a comment",
        f"pump,unit=p8 vib=3i,on=T {SECONDS + 1}",
        "pump,unit=p9 vib=3",
    ]
    found = translator("telegraf").translate("\r\n".join(lines).encode())
    assert said(found) == [("p 7", {"vibration": -2.5}), ("p8", {"vibration": 3})]
    assert [event.time.timestamp() for event in found.events] == [SECONDS, SECONDS + 1]
    assert "has no likely timestamp" in found.problem


def test_a_tag_in_a_folder_counts_unless_two_would_be_one_signal():
    values = [{"id": f"Line1.P7.{part}.Vib", "v": 2, "q": True, "t": NOW} for part in ("Motor", "Pump")]
    found = translator("kepware").translate(json.dumps({"values": values}).encode())
    assert said(found) == [("P7", {"vibration": 2})]
    assert "both Motor.Vib and Pump.Vib" in found.problem


def test_a_shared_tag_reaches_all_its_units():
    shared = {"line1": ["p7", "p8"], "site/outside": ["p7"]}
    own = translator("mqtt", shared=shared, covariates={"temperature": "outside"})

    def sent(topic, value):
        return said(own.translate(json.dumps({"timestamp": NOW, "value": value}).encode(), None, topic))

    assert sent("plant/line1/speed", "fast") == [("p7", "fast"), ("p8", "fast")]
    assert sent("plant/line1/running", False) == [("p7", False), ("p8", False)]
    assert sent("site/outside", -4) == [("p7", {"temperature": -4})]


def test_sparkplug_from_birth_to_death():
    decoder = SparkplugDecoder()
    own = translator("sparkplug", decoder, covariates={"temperature": "Temp"})

    def sent(kind, sequence, *metrics, device="/p7"):
        return own.translate(payload(NOW, sequence, *metrics), None, f"spBv1.0/G/{kind}/edge{device}")

    assert sent("NBIRTH", 0, metric("bdSeq", 4), metric("Node Control/Rebirth", False), device="") == ([], None)
    birth = metric("Vib", 1.5, 1, DOUBLE), metric("Temp", 3, 2, INT16), metric("Running", True, 3, BOOLEAN)
    assert said(sent("DBIRTH", 1, *birth)) == [("p7", True, {"temperature": 3}), ("p7", {"vibration": 1.5})]
    assert said(sent("DDATA", 2, metric(None, -7, 2))) == [("p7", {"temperature": -7})]
    assert said(sent("DDATA", 3, metric(None, 9.0, 1, quality=0), metric(None, 2.0, 1, quality=192))) == [
        ("p7", {"vibration": 2})
    ]
    assert said(sent("DDATA", 4, metric("Motor", members=[metric("Vib", 2.5)]), device="/p8")) == [
        ("p8", {"vibration": 2.5})
    ]
    decoder.wanted_births.clear()
    sent("NDEATH", None, metric("bdSeq", 3), device="")  # of an earlier session
    assert (said(sent("DDATA", 5, metric(None, 2.0, 1))), decoder.wanted_births) == ([("p7", {"vibration": 2})], set())
    sent("DDATA", 9, metric(None, 2.0, 1))
    assert decoder.wanted_births == {"G/edge"}
    sent("NDEATH", None, metric("bdSeq", 4), device="")
    assert "no birth has named the alias 1" in sent("DDATA", 0, metric(None, 2.0, 1)).problem
    assert "not Sparkplug B" in own.translate(b"\xff\xff", None, "spBv1.0/G/DDATA/edge/p7").problem


def test_a_missing_extra_gives_the_line_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(ServiceError, match=r"pip install 'condition-monitor\[avro\]'"):
        AvroDecoder(lambda path: None)


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_a_compressed_sparkplug_payload_is_unwrapped_and_a_data_set_refused(compress):
    inner = payload(NOW, 0, metric("Vib", 1.5, 1, DOUBLE))
    own, topic = translator("sparkplug", SparkplugDecoder()), "spBv1.0/G/DBIRTH/edge/p7"
    wrapped = field(3, 0) + field(4, "SPBV1.0_COMPRESSED") + field(5, compress(inner))
    assert said(own.translate(wrapped, None, topic)) == [("p7", {"vibration": 1.5})]
    assert "a DataSet" in own.translate(payload(NOW, 1, metric("Vib", datatype=16)), None, topic).problem


def test_a_newline_in_a_string_field_does_not_end_the_line():
    lines = f'm,unit=p7 note="one\ntwo",vib=2.5 {SECONDS}\r\n# remark\nbroken\nm,unit=p8 vib=3 {SECONDS}\n'
    found = translator("telegraf").translate(lines.encode())
    assert (said(found), "'broken'" in found.problem) == ([("p7", {"vibration": 2.5}), ("p8", {"vibration": 3})], True)


def test_a_state_that_comes_as_a_double_is_known_by_its_number():
    speeds = model(environment=environment(1, 0.1, **{"1000": 1, "1500": 2}))
    assert fleet_after(speeds, event("environment", 0, state="1500.0")).predict("u").environment.state == "1500"


def test_avro_as_a_union_of_references_with_a_wrong_default_and_odd_values():
    def logical(kind, name):
        return {"type": kind, "logicalType": name}

    fields = {
        "id": logical("string", "uuid"),
        "at": logical("long", "timestamp-millis"),
        "until": logical("long", "timestamp-millis"),
    }
    record = {
        "type": "record",
        "name": "plant.Reading",
        "fields": [{"name": n, "type": t, "default": None} for n, t in fields.items()],
    }
    answers, asked = (
        {
            "/schemas/ids/1": {
                "schema": '["null", "plant.Reading"]',
                "references": [{"name": "plant.Reading", "subject": "r", "version": 1}],
            },
            "/subjects/r/versions/1": {"schema": json.dumps(record)},
            "/schemas/ids/2": {"schema": '"nonsense"'},
        },
        [],
    )
    decoder = AvroDecoder(lambda path: asked.append(path) or answers[path])
    value = decoder.decode(b"\0\0\0\0\1" + varint(2) + varint(0) + varint(2 * NOW) + varint(2**64 - 2))
    assert value == {"id": "", "at": datetime.fromtimestamp(SECONDS, UTC), "until": 2**63 - 1}
    for _ in range(2):
        with pytest.raises(ValueError, match="cannot be read"):
            decoder.decode(b"\0\0\0\0\2")
    assert asked.count("/schemas/ids/2") == 1
