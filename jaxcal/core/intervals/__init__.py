"""Confidence intervals, each written once for every estimator."""
