"""Plan the telescope follow-up of gravitational-wave events."""
