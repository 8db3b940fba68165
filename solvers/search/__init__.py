"""From the linear programme to a legal schedule, and from one schedule to a better one."""
