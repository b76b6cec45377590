"""Streaming analysis of pulse wristbands."""
