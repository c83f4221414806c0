"""Comparing variants, sizing or training one, and measuring a run's error."""
