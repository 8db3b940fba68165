"""Errors, plug-ins, arrays, intervals, the sphere, times and numbers in words."""
