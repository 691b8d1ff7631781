"""Mistakes that the user can mend."""

import difflib
import sys
from collections.abc import Callable, Collection


class BranchtuneError(Exception):
    """A problem whose message says it all, so it is shown without a traceback."""


def unknown(what: str, name: object, known: Collection[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    text = str(name)[:80]
    if nearest := difflib.get_close_matches(text.lower(), known, n=1):
        return ValueError(f"unknown {what} {text!r}; did you mean {nearest[0]!r}?")
    hint = f"; choose from {', '.join(known)}" if len(known) <= 25 else ""
    return ValueError(f"unknown {what} {text!r}{hint}")


def exit_status(command: Callable[[], int]) -> int:
    """Runs a command and returns its exit status, printing a user's mistake or an interruption
    without a traceback."""
    try:
        return command()
    except (BranchtuneError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
