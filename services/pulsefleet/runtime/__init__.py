"""Settings, logs, health, and the two hosts that run the services. Private."""
