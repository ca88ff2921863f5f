"""View candidates, matching and rewriting, their DDL and freshness."""
