import json
import sys

import pytest

from monitor.errors import ServiceError
from monitor.recordings.messages.avro import AvroDecoder
from monitor.recordings.messages.mapping import load_mapping
from monitor.recordings.messages.sparkplug import SparkplugDecoder
from monitor.recordings.messages.translator import Translator
from tests.support import EXAMPLES
from tests.support.sparkplug import BOOLEAN, DOUBLE, INT16, metric, payload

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
