"""The error that the command line raises itself."""


class CommandError(ValueError):
    """A fault in a command. Its message already speaks of flags, so it is printed as it is."""
