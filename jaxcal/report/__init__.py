"""Plots, and what a report says."""
