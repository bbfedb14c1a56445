"""Dead reckoning: following running totals, and how far to trust them."""
