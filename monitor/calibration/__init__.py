"""This package moves forecasts to agree with the outcomes that followed.

`map` holds the calibration. `earlier_keys` applies the corrections that older model files hold.
"""
