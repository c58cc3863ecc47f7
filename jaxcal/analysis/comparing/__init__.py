"""A comparison of treatments: its design, outcome, arms and result."""
