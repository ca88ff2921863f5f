"""Seconds and bytes to money: costs, savings and overlaps."""
