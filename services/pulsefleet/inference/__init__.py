"""Runs the risk models on averaged aortic beats. Private."""
