import pytest

from monitor.service.kafka.state_records import Codec
from monitor.support.errors import StateError
from tests.support.fuzz import PARSERS, attempt


@pytest.mark.parametrize("parser", PARSERS)
def test_mutated_input_is_taken_or_clearly_refused(parser, tmp_path):
    taken = [attempt(parser, seed, tmp_path / "input") for seed in range(400)]
    assert 5 < sum(taken) < 400


def test_a_state_record_that_claims_a_huge_size_is_refused():
    frame = b"\x28\xb5\x2f\xfd\xe0" + (1 << 40).to_bytes(8, "little") + b"\x01\x00\x00"
    with pytest.raises(StateError, match="damaged"):
        Codec().unpack(b"\x02" + frame)
