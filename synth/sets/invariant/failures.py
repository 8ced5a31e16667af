"""Why no invariant set came back. Callers may reword `key`, `cause` and `remedy`."""

from empc.synth.errors import InputError


class EmptySetError(InputError):
    """The set is empty or has no interior, or the method found none."""


class IterationLimitError(InputError):
    """The iteration had not ended at its limit."""
