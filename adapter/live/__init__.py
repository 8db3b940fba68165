"""What talks to the outside as it runs: the listener, and the clients of web services."""
