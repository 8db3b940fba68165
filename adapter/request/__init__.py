"""What is asked for: the options, read once into frozen, typed objects."""
