"""Executions to query shapes for each user."""
