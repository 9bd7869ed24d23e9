"""Many paths side by side, so that one instruction works on several.

Each field of a record is followed in memory by the same field of the other lanes. Code for one path reads
as if it had the record to itself, and a loop over the lanes that has no calls or loops inside is vectorised.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from monitor.compiled import record_type

LANES = 64
_WORD = 8


def lane_record_type(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """Like `record_type`, with room after each field for all the lanes."""
    plain = record_type(floats, integers)
    names = list(plain.names or ())
    formats, offsets = [plain[name] for name in names], [_WORD * LANES * k for k in range(len(names))]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": LANES * plain.itemsize})


@intrinsic  # type: ignore[untyped-decorator]
def in_lane(typing_context: Any, array: Any, lane: Any) -> Any:
    """`in_lane(array, lane)` is an array of lane records, or of a word for each lane, as one lane sees it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        words = builder.bitcast(view.data, context.get_value_type(types.int64).as_pointer())
        view.data = builder.bitcast(builder.gep(words, [arguments[1]], inbounds=True), view.data.type)
        if context.enable_nrt:
            context.nrt.incref(builder, array, arguments[0])
        return view._getvalue()

    return array(array, types.int64), generate
