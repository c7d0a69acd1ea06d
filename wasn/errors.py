"""The errors that users are meant to see."""


class WasnError(Exception):
    """A failure whose message names the cause and says what to do, in one or two lines."""


class UsageError(WasnError, ValueError):
    """An argument or a setting is wrong. The command line exits with status 2."""
