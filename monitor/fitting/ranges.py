"""This module keeps a fitted model from rejecting readings that are like those to which it was fitted."""

from __future__ import annotations

import numpy as np

from monitor.fitting.documents import copied
from monitor.model import Model
from monitor.model.files import Document
from monitor.model.limits import VALID_DISTANCES, channel_limits
from monitor.recordings.reading_table import ReadingTable


def with_room_for_readings(document: Document, tidy: ReadingTable) -> Document:
    """Give a health index's sensor a `valid` range, where some tidy readings come near the ends of the default.

    The default goes by the sensor's mean change in a life. Single units may move much further, in either direction.
    """
    if not any("sensors" in signal for signal in document["signals"].values()):
        return document
    document = copied(document)
    for name, limits in channel_limits(Model.model_validate(document)).items():
        values = tidy.column(tidy.sensors[name]).values if name in tidy.sensors else np.zeros(0)
        if not len(values):
            continue
        width = np.ptp(values)
        if not (limits.is_valid(values.min() - width) and limits.is_valid(values.max() + width)):
            wider = [float(values.min() - VALID_DISTANCES * width), float(values.max() + VALID_DISTANCES * width)]
            for signal in document["signals"].values():
                signal.get("sensors", {}).get(name, {}).setdefault("valid", wider)
    return document
