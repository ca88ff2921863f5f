"""Periods, bids, the steps of a night, wanted against actual state, and the ledger."""
