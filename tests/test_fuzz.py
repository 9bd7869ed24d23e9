import pytest

from tests.support.fuzz import PARSERS, attempt


@pytest.mark.parametrize("parser", PARSERS)
def test_mutated_input_is_taken_or_clearly_refused(parser, tmp_path):
    taken = [attempt(parser, seed, tmp_path / "input") for seed in range(400)]
    assert 5 < sum(taken) < 400
