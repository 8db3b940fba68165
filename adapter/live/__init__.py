"""Running the night: the listener, what to observe next, and the clients of web services."""
