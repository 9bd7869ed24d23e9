"""Speed and memory, each as a ratio to something measured beside it: python -m benchmarks.speed [PART...]"""
