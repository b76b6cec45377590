"""The ward page and the HTTP API. Private."""
