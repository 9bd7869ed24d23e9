"""This module compresses the state topic's records. They are small, so they share a dictionary of usual content."""

from __future__ import annotations

from collections.abc import Sequence

import zstandard

from monitor.support.errors import StateError

FORMAT = 3
"""This is a record's first byte. A record of format 1 is not compressed, and begins with a brace."""
_LARGEST_CONTENT = 256 << 20
"""No record is nearly this large. Without a limit, the size that a damaged record states would be allocated."""
_FIRST_DICTIONARY = (
    b'{"format":1,"models":"","scores":[]}\n{"format":2,"model":"","time":"","unusable":[0,""],"started":,"intake":null,'
    b'"install_due":null,"order":null,"life":{"age":,"anchored_at":0.0,"start_severity":,"log_density_constant":,'
    b'"read_at":,"cadence":,"trail_spacing":,"time_in_state":,"doubted_since":0.0,"state":0,"failed":0,"repairs":0,'
    b'"trail_length":,"origin":0,"may_be_renewed":0,"new_readings":0},"arrays":{"clocks":[1],"anchor_clocks":[1],'
    b'"transitions":[2,2],"holding_times":[2],"mean":[,"covariance":[,"evidence":[,"residual_stats":[1,6],'
    b'"repeats":[1,2],"trail":[40,2],"trail_marks":[40,2],"steps":[1],"silences":[1,3]},"installed":null}'
    b"Running on is cheapest for now, and a replacement should be due in about "
    b'"onset":{"probability":0.0,"time":null},"failure_probability":[{"within":.0,"probability":0.0},'
    b'{"unit":"","time":"2026-01-01T00:00:00Z","age":,"since_reading":0.0,"reading_interval":,"sequence":,"model":"",'
    b'"fit":"","time_unit":"h","status":"ok","running":true,"group":null,"remaining_life":{"median":,"mean":,'
    b'"horizon":0000.0,"beyond_horizon":0.0,"quantiles":[{"probability":0.05,"life":},{"probability":0.5,"life":},'
    b'{"probability":0.95,"life":}],"failure_probability":[]},"remaining_running_time":{"median":,'
    b'"signals":{"vibration":{"level":{"mean":,"sd":0.0},"rate":{"mean":0.,"sd":0.},"diffusion":{"mean":,"sd":0.},'
    b'"health":0.,"fails_first":1.0}},"onset":null,"environment":{"state":null,"rates":[{"from":"","to":"","shape":,'
    b'"scale":0.0}]},"recommendation":{"action":"none","due_in":,"risk":0.0,"risk_of_waiting":0.0,'
    b'"reason":"The chance of failing within the lead time ( h) is under 0.1 %, within the limit of 5 %."},'
    b'"order":null,"model_disagrees":false,"disagreements":[],"doubts":[]}\n{"after":,"sequence":,"journal":{"newest":,'
    b'"begins":null,"origin":null,"first":"0.0","installs":[],"widest_gap":,"gap_in_doubt":null,"ahead":[],'
    b'"last_block":["-inf",]}}\n{"type":"environment","unit":"","time":,"state":""}\n'
    b'{"type":"reading","unit":"","time":,"values":{"'
)
_ADDED = (
    b'{"format":2,"models":"","scores":[[,"",,false,0.0,null,null,[],,,[],true,false]]}\n{"format":3,"model":"",'
    b'"install_due":null,"orders":null,"last_reading":,"last_work":,"silences":[1,3],"jump_ages":[1]},"unit":"",'
    b'"origin":null,"installed":null,"thresholds":[[,"since_reading":0.0,"last_reading":,"reading_interval":'
    b'"fails_first":1.0}},"onset":null,"hazard":null,"anomaly":null,"components":{},"environment":{"state":null,'
    b'"rates":[]},"recommendation":{"action":"none","due_in":null,"risk":0.0,"risk_of_waiting":0.0,'
    b'"reason":"The chance of failing within the lead time ( h) is under 0.1 %, within the limit of 5 %.",'
    b'"component":null},"order":null,"orders":[],"model_disagrees":false,"disagreements":[],"doubts":[],'
    b'"verdict":null}\n{"after":,"sequence":,"journal":{"newest":,"begins":null,"origin":null,"first":"0.0",'
    b'"installs":[],"entered":[],"last_read":,"widest_gap":1.0,"gap_in_doubt":null,"ahead":[],"last_block":["-inf",'
)
_DICTIONARIES = {2: _FIRST_DICTIONARY, 3: _FIRST_DICTIONARY + _ADDED}
"""Each dictionary is part of its format, and cannot change."""


class Codec:
    """A codec compresses and decompresses records. Only one thread at a time may use a codec."""

    def __init__(self) -> None:
        loaded = {
            version: zstandard.ZstdCompressionDict(text, zstandard.DICT_TYPE_RAWCONTENT)
            for version, text in _DICTIONARIES.items()
        }
        self._compressor = zstandard.ZstdCompressor(3, loaded[FORMAT])
        self._decompressors = {version: zstandard.ZstdDecompressor(loaded[version]) for version in loaded}

    def pack(self, contents: Sequence[bytes]) -> list[bytes]:
        """Return a record's value for each content. Not every build of zstandard can compress many in one call."""
        return [bytes([FORMAT]) + self._compressor.compress(content) for content in contents]

    def unpack(self, value: bytes) -> bytes:
        """Return the content of a value of any known format, or raise `StateError`."""
        if value.startswith(b"{"):
            return value
        if value[0] not in self._decompressors:
            raise StateError(f"a stored state has format {value[0]}; upgrade condition-monitor to read it")
        try:
            if zstandard.frame_content_size(value[1:]) > _LARGEST_CONTENT:
                raise zstandard.ZstdError
            return self._decompressors[value[0]].decompress(value[1:])
        except zstandard.ZstdError:
            raise StateError("a stored state is damaged, or is not one of condition-monitor's") from None
