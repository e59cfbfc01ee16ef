"""How long work reports on itself, without knowing who listens."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the name of the current step and the fraction of it that is done."""


def ignore_progress(step: str, fraction_done: float) -> None:
    """The listener for callers who want none."""
