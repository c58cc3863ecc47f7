"""Outcome models that can be saved, handed over and balanced."""
