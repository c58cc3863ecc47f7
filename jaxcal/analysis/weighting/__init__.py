"""Weights for one real data set: targets, checks, balance and diagnosis."""
