"""What runs pulsefleet in production, and the same servers on one machine without Docker."""
