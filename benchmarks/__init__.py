"""Benchmarks. Run `python -m benchmarks --help`, or `make bench`."""
