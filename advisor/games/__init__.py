"""Games as files: costs and bids in JSON or CSV, checked before a mechanism sees them."""
