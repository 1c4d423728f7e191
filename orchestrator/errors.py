"""The errors that users see in place of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Raised for a bad campaign, a bad file, or a folder that is in use.

    It is a `ValueError`. Its message names the file, the place and the remedy.

    Examples
    --------
    >>> import orchestrator
    >>> try:
    ...     orchestrator.run({"parameters": {"x": [0, 1]}})
    ... except orchestrator.InputError as error:
    ...     print(error)
    campaign: simulation: is missing. Add it.
    """


def suggest(word: object, valid: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid spelling, or else lists the valid ones."""
    by_lower = {name.lower(): name for name in valid}
    near = get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    names = list(by_lower.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


class Failure(Exception):
    """An attempt failed. The first line of the message is the cause."""


class MissingOutput(Failure):
    """The simulation did not give an output, which is no fault if that is optional."""


class FinalFailure(Failure):
    """The fault lies in how outputs are returned or read, so another attempt is of no use."""
