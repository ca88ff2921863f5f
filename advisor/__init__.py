"""Finds the indexes and views worth building in a shared database, and splits their cost."""
