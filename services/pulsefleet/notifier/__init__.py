"""Delivers alerts to webhooks, durably. Private."""
