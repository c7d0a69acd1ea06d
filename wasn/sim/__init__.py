"""Synthetic talkers, rooms and clocks, for the demo, the tests and the benchmarks."""
