"""Orders frames, segments beats, scores and measures them. Private."""
