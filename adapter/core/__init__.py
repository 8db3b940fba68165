"""Errors, plug-in look-up and file reading. Imports nothing else of whenwhere."""
