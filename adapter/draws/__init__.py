"""Possible sources: positions, distances and light curves."""
