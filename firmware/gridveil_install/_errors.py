"""The one error that the tool's users see."""


class InstallError(ValueError):
    """Bad input or a board that fails. The text names the file, option or port, and the cause."""
