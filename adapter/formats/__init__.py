"""Opening files; tables, YAML and JSON; the output folder."""
