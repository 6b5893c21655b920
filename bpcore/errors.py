"""What the library raises and warns of."""


class InputError(ValueError):
    """Bad input. The message names what is wrong and how to mend it."""


class FCRNotMetError(ValueError):
    """The required false coverage rate cannot be met with these rows and settings."""


class SolverError(RuntimeError):
    """No solver reached the optimum of a program."""


class BoundsWarning(UserWarning):
    """The fit went through, but something limits what its bounds can be trusted for."""
