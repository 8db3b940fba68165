"""Readers of executed pointings, galaxy catalogues and dust maps."""
