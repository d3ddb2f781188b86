"""The one error that users see."""


class GridveilError(ValueError):
    """Bad input. The text names the file or argument, the place and the cause."""
