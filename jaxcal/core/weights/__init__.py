"""Calibration weights: the distances, the dual problem and its solvers."""
