"""Validates MQTT frames and hands them on in batches. Private."""
