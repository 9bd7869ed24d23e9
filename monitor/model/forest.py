"""This module defines the arrays of a survival forest, and packs them as text for a model file."""

from __future__ import annotations

import base64
import io
import zipfile
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LEAF = -1
"""A node that has this in place of a feature is a leaf."""
CUTS = 255
"""Each feature is cut at this many values, so that one byte can say between which cuts a value lies."""
_FORMAT = 1
_MOST_BYTES = 1 << 28
_DAMAGED = "is damaged; it cannot be edited, so restore the file or fit the model again"


class Forest(NamedTuple):
    """A forest holds the nodes of all its trees, each tree in depth-first order.

    A node's left child is the next node.
    """

    cuts: NDArray[np.float64]
    """This table is [feature, cut]. Each row rises from the least value that the fit saw to the greatest."""
    roots: NDArray[np.int32]
    features: NDArray[np.int16]
    bins: NDArray[np.uint8]
    """A unit goes to the right child if its feature lies above more cuts than this."""
    links: NDArray[np.int32]
    """This holds the offset from each node to its right child. For a leaf, it holds how many entries the leaf has."""
    log_rates: NDArray[np.float32]
    """This holds the logarithm of the rate of failure after the past moments that reached each node."""
    outcomes: NDArray[np.uint8]
    """This holds the entries of all the leaves, one leaf after another.

    An entry is twice the index of the span in which some lives ended, plus 1 if those lives ended in failure.
    """
    shares: NDArray[np.float32]
    """This holds each entry's share of its leaf."""


_TYPES = ("f8", "i4", "i2", "u1", "i4", "f4", "u1", "f4")


def as_stored(*arrays: np.ndarray) -> Forest:
    """Return a forest of arrays that have the types with which they are stored."""
    return Forest._make(np.ascontiguousarray(array, kind) for array, kind in zip(arrays, _TYPES, strict=True))


def stump(feature_count: int) -> Forest:
    """Return a forest that has learned nothing. It lets a model keep its features before any tree is grown."""
    return as_stored(np.zeros((feature_count, CUTS)), *np.array([[0], [LEAF], [0], [1], [0], [0], [1]]))


def packed(forest: Forest) -> str:
    """Return a forest as a NumPy archive in Base64."""
    archive = io.BytesIO()
    np.savez_compressed(archive, format=_FORMAT, **forest._asdict())
    return base64.b64encode(archive.getvalue()).decode()


@lru_cache(maxsize=16)
def unpacked(text: str, feature_count: int, span_count: int) -> Forest:
    """Invert `packed`. Raise `ValueError` unless every index is in range, since the kernel checks no index."""
    try:
        with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as archive:
            is_newer = archive["format"] > _FORMAT
            is_small = sum(member.file_size for member in archive.zip.infolist()) <= _MOST_BYTES
            forest = as_stored(*(archive[name] for name in Forest._fields)) if is_small and not is_newer else None
    except (ValueError, TypeError, KeyError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise ValueError(_DAMAGED) from None
    if is_newer:
        raise ValueError("has a newer format; upgrade condition-monitor")
    if not (forest and _is_sound(forest, span_count)):
        raise ValueError(_DAMAGED)
    if len(forest.cuts) != feature_count:
        raise ValueError("was grown on other inputs than [learned] lists; restore them, or fit the model again")
    return forest


def _is_sound(forest: Forest, span_count: int) -> bool:
    cuts, roots, features, bins, links, log_rates, outcomes, shares = forest
    if any(array.ndim != 1 or not len(array) for array in forest[1:]) or cuts.shape[1:] != (CUTS,):
        return False
    if len({len(features), len(bins), len(links), len(log_rates)}) > 1 or len(outcomes) != len(shares):
        return False
    is_leaf = features == LEAF
    right_children = (np.arange(len(links)) + links)[~is_leaf]
    return bool(
        all(np.isfinite(array).all() for array in (cuts, log_rates, shares))
        and 0 <= roots.min() <= roots.max() < len(features)
        and LEAF <= features.min() <= features.max() < len(cuts)
        and links.min() > 0
        and (right_children < len(features)).all()
        and links[is_leaf].sum() == len(outcomes)
        and outcomes.max() < 2 * span_count
        and shares.min() >= 0
    )
