"""The errors and warnings that a user can cause."""

import difflib
from collections.abc import Iterable


class JaxepiError(Exception):
    """The base of every error that a user can cause. Its message names the cause and the fix.

    >>> try:
    ...     jaxepi.Model(initial={"x": 1}, equations={"x": "-rte * x"}, parameters={"rate": 1})
    ... except jaxepi.JaxepiError as error:
    ...     print("Did you mean 'rate'?" in str(error))
    True
    """


class InputError(JaxepiError, ValueError):
    """A model, study, data file or argument is wrong. The command line exits with 2.

    >>> issubclass(jaxepi.InputError, jaxepi.JaxepiError)
    True
    """


class ComputationError(JaxepiError, RuntimeError):
    """A solve, fit or search failed on well-formed input. The command line exits with 1.

    >>> issubclass(jaxepi.ComputationError, jaxepi.JaxepiError)
    True
    """


class JaxepiWarning(UserWarning):
    """A result stands, but should be read with care.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", jaxepi.JaxepiWarning)  # stop at any such doubt
    """


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices` to a name that is not among them."""
    known = [str(choice) for choice in choices]
    text = str(name)[:100]
    nearest = [choice for choice in known if choice.casefold() == text.casefold()]
    nearest = nearest or difflib.get_close_matches(text, known, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    if not known:
        return "There is none to choose from."
    listed = ", ".join(repr(choice) for choice in known[:12])
    return f"Choose from {listed}{', ...' if len(known) > 12 else '.'}"
