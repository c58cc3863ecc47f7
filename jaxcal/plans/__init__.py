"""A whole submission from one plan: every comparison under every variant."""
