"""From an event and a telescope to a problem, and from a schedule to a plan."""
