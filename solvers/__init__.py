"""Scheduling problems and their solvers."""
