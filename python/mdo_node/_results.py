"""What the node answers."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Allocation:
    name: str
    amounts: Mapping[str, float]
    published_at: float | None
    """When it last changed, in seconds since 1970; None while the node has no share."""

    def amount(self, variable: str) -> float:
        """Zero for a variable that is not published."""
        return self.amounts.get(variable, 0.0)


@dataclass(frozen=True)
class Admission:
    """True if the tokens were granted."""

    granted: bool
    retry_after: float = 0.0
    too_large: str | None = None
    """For a request above the whole burst, the node's words on the most that can be asked."""
    ticket: str | None = None
    """For `settle`, after `take_all` was granted."""

    def __bool__(self) -> bool:
        return self.granted
