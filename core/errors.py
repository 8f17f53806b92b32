"""The errors that GeoInv raises on purpose."""


class GeoInvError(Exception):
    """A failure whose message is written for the user."""


class InputError(GeoInvError, ValueError):
    """Bad input. The message is one sentence with the cause and the remedy."""


class TooLargeError(InputError):
    """A job that cannot fit in memory. The message offers a setting that would."""


class CancelledError(GeoInvError):
    """The user asked to stop."""
