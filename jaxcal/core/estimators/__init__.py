"""Estimators: effects as functions of the row counts."""
