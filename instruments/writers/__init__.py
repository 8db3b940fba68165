"""Block writers."""
