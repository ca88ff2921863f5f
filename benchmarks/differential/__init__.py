"""Random queries on random data, each run as written and as rewritten: `python -m benchmarks.differential`."""
