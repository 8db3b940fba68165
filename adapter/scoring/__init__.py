"""What a set of visits would catch."""
