"""Lanes hold many paths side by side, so that one instruction works on several paths.

Each field of a record is followed in memory by the same field of the other lanes. Code for one path reads
as if it had the record to itself, and a loop over the lanes that has no calls or loops inside is vectorised.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from monitor.support.compiled import record_type, with_attributes

LANES = 64
_WORD = 8


def lane_record_type(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """Return a type like that from `record_type`, with room after each field for all the lanes."""
    plain = record_type(floats, integers)
    names = list(plain.names or ())
    formats = [plain[name] for name in names]
    offsets = [_WORD * LANES * k for k in range(len(names))]
    layout = {"names": names, "formats": formats, "offsets": offsets, "itemsize": LANES * plain.itemsize}
    return with_attributes(np.dtype(layout))  # type: ignore[call-overload]


def _moved_view(array: Any, lane: int) -> Any:
    moved = array.view(np.uint8)[_WORD * lane :]
    return np.lib.stride_tricks.as_strided(moved, (array.nbytes,)).view(array.dtype)


@intrinsic  # type: ignore[untyped-decorator]
def _move_pointer(typing_context: Any, array: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        words = builder.bitcast(view.data, context.get_value_type(types.int64).as_pointer())
        view.data = builder.bitcast(builder.gep(words, [arguments[1]], inbounds=True), view.data.type)
        if context.enable_nrt:
            context.nrt.incref(builder, array, arguments[0])
        return view._getvalue()

    return array(array, types.int64), generate


in_lane = _moved_view if numba.config.DISABLE_JIT else _move_pointer
"""`in_lane(array, lane)` returns one lane's view of an array that holds lane records, or a word for each lane."""
