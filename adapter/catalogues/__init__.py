"""Readers of galaxy catalogues and dust maps."""
