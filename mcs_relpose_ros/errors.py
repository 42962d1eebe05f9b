"""The one exception family. Entry points turn it into a message."""


class InputError(ValueError):
    """A mistake in what the user supplied. The message names the source and the cause."""
