"""Index candidates, their search, their DDL and their gate."""
