"""Light-curve models."""
