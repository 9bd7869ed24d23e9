"""Arrays that kernels take by pointer."""

import copy
import pickle
from dataclasses import dataclass

import numba
import numpy as np
import pytest

from monitor.support.array_group import ArrayGroup
from monitor.support.compiled import record_type


@dataclass(frozen=True)
class Group(ArrayGroup):
    cube: np.ndarray
    factor: float
    is_on: bool
    records: np.ndarray


@numba.njit
def weigh(group):
    group.records[1].total = group.factor * group.cube[1, 2, 3] if group.is_on else -1.0
    return group.cube[1].sum(), group.cube.shape


def new_group(is_on=True):
    return Group(np.arange(40, dtype=np.float32).reshape(2, 4, 5), 0.5, is_on, np.zeros(2, record_type("other total")))


@pytest.mark.parametrize(("is_on", "total"), [(True, 16.5), (False, -1)])
def test_a_kernel_reads_and_writes_the_arrays_themselves(is_on, total):
    group = new_group(is_on)
    assert weigh(group) == (sum(range(20, 40)), (2, 4, 5))
    assert group.records.tolist() == [(0, 0), (0, total)]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda group: pickle.loads(pickle.dumps(group))])
def test_a_copy_has_arrays_of_its_own(duplicate):
    weigh(original := new_group())
    twin = duplicate(original)
    twin.cube[:] = 2
    weigh(twin)
    assert (original.records[1]["total"], twin.records[1]["total"]) == (16.5, 1)


def test_an_array_with_gaps_is_refused():
    group = new_group()
    with pytest.raises(ValueError, match="cube should be C-contiguous"):
        weigh(Group(group.cube[:, ::2], 1.0, True, group.records))
