"""The error that a person can mend."""


class UserError(ValueError):
    """Wrong input or settings. The command prints its message, with no traceback, and exits 2."""
