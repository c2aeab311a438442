"""The callback by which long work reports its progress."""

from collections.abc import Callable

#: Called with the name of a task, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]


def quiet(task: str, done: int, total: int) -> None:
    """Ignore a report of progress. This is the default `Progress`."""
