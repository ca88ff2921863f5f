"""Random queries, each run as written and as rewritten: `python -m benchmarks.differential`."""
