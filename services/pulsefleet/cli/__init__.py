"""The `pulsefleet` command. Private."""
