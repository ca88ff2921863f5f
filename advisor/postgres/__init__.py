"""Connections, the catalog, capability checks, hypopg, EXPLAIN and timing."""
