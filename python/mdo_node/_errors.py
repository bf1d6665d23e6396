"""All that the client raises."""

from ._results import Admission


class NodeError(Exception):
    """The node cannot be reached, or could not do what was asked."""


class Refused(NodeError):
    """The request is wrong, and nothing has changed."""


class OverQuota(NodeError):
    """`reserve` did not get its tokens, and took none."""

    def __init__(self, admission: Admission) -> None:
        super().__init__(admission)
        self.admission = admission

    def __str__(self) -> str:
        return self.admission.too_large or f"over the quota; try again in {self.admission.retry_after:g} s"


class BadArgument(Refused, TypeError, ValueError):
    """The client found an argument wrong. A caller may catch it as Python's own error for one."""
