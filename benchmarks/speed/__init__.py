"""These benchmarks give speed and memory as ratios to something that is measured beside them.

Run them with: python -m benchmarks.speed [PART...]
"""
