"""Tokens that were taken on an estimate, until their true cost is settled."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from . import _arguments as arguments
from . import _calls as calls
from ._errors import NodeError, OverQuota, Refused
from ._results import Admission

LOG = logging.getLogger("mdo_node")


class Reservation:
    """What `reserve` gives to its block."""

    def __init__(self, amounts: arguments.Amounts, admission: Admission) -> None:
        if not admission:
            raise OverQuota(admission)
        self._names = {name for name, _ in amounts.items()}
        self._ticket = admission.ticket
        self._used: dict[str, float] = {}
        self._owner = os.getpid()
        self._is_open = True

    def used(self, amounts: arguments.Amounts) -> None:
        """States the true cost so far, in place of any earlier one. A quota never named costs what was reserved."""
        if not self._is_open:
            raise Refused("the reservation has ended; state its cost inside the block")
        used = arguments.by_name(amounts, arguments.amount)
        if unknown := used.keys() - self._names:
            raise Refused(f"{min(unknown)!r} was not reserved")
        self._used |= used

    @contextmanager
    def _settling(self) -> Iterator[calls.Call[None] | None]:
        """Gives the call to make, or None in a child that was forked inside the block."""
        self._is_open = False
        try:
            yield calls.settle(self._ticket, self._used) if self._owner == os.getpid() else None
        except NodeError as error:
            # Raising would throw away work that is done and paid for, or hide the block's own exception.
            LOG.warning("a reservation was not settled, so it costs what was reserved: %s", error)
