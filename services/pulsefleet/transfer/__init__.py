"""Converts peripheral pressure to an estimate of aortic pressure. Private."""
