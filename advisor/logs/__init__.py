"""Bytes to executions: who, what, when, how long. Knows no database."""
