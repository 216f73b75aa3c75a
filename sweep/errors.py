"""The errors that users are meant to see, and the channel for notes."""

import logging
from collections.abc import Iterable

notes = logging.getLogger("sweep")


class InputError(ValueError):
    """Bad input or options. The message names the cause."""


class SweepError(RuntimeError):
    """Work could not go on, for a reason outside the input. What was finished is kept."""


def listing(items: Iterable[object], most: int = 40) -> str:
    """Items for a message, cut short if there are many."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
