"""How fragile a comparison is."""
