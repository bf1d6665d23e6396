"""A client for the HTTP routes of one mdo-node daemon. It needs only the standard library.

with Node("127.0.0.1:7400") as node:
    if node.take("api", wait=2):
        call_the_api()
"""

from ._async_node import AsyncNode
from ._errors import NodeError, OverQuota, Refused
from ._node import Node
from ._reservation import Reservation
from ._results import Admission, Allocation

__all__ = ["Admission", "Allocation", "AsyncNode", "Node", "NodeError", "OverQuota", "Refused", "Reservation"]
