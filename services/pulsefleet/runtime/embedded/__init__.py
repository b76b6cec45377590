"""The embedded host: every service in one process, on one partition."""
