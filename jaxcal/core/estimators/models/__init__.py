"""Regression models as pure JAX, and the target population that they predict for."""
