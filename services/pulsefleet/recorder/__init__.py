"""Stores results. Private."""
