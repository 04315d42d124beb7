"""Errors whose message is written for the user, and is shown without a traceback."""


class Tl1Error(Exception):
    """Something the user can put right."""


class UsageError(Tl1Error, ValueError):
    """The request is impossible as given. The command line exits with status 2."""


class ImageError(Tl1Error, ValueError):
    """One image cannot be read, processed or written. A batch goes on without it.

    The message gives the cause; whoever knows the file's name adds it.
    """


class ConvergenceWarning(UserWarning):
    """The solver reached its cap or lost its guarantee, or the noise could not be measured."""
