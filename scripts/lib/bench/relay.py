"""A program that delays TCP on loopback, where there is no netem: `relay.py PORT TO_PORT SECONDS`, each way.

It uses threads, since asyncio rounds each delay up to a millisecond, which would count against what is behind it.
"""

import selectors
import socket
import sys
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

CONNECT_DEADLINE = 2
# Far more than a request or an answer.
READ_BYTES = 4096

# When it is due, where it goes, and the bytes. No bytes stand for the end of the stream.
Parcel = tuple[float, socket.socket, bytes]


def deliver(parcels: SimpleQueue[Parcel]) -> None:
    """All wait equally long, so the first in the queue is the first that is due."""
    while True:
        due, receiver, data = parcels.get()
        time.sleep(max(due - time.monotonic(), 0))
        with suppress(OSError):
            if data:
                receiver.sendall(data)
            else:
                receiver.shutdown(socket.SHUT_RDWR)


def accept(listener: socket.socket, to_port: int, selector: selectors.BaseSelector) -> None:
    near, _ = listener.accept()
    try:
        far = socket.create_connection(("127.0.0.1", to_port), CONNECT_DEADLINE)
    except OSError:
        near.close()
        return
    for sender, receiver in (near, far), (far, near):
        sender.settimeout(CONNECT_DEADLINE)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        selector.register(sender, selectors.EVENT_READ, (sender, receiver))


def relay(port: int, to_port: int, delay: float) -> None:
    """Serves until the process is ended. A socket closes when neither the selector nor a parcel refers to it."""
    parcels: SimpleQueue[Parcel] = SimpleQueue()
    threading.Thread(target=deliver, args=[parcels], daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port), backlog=socket.SOMAXCONN)
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    while True:
        for key, _ in selector.select():
            if key.fileobj is listener:
                accept(listener, to_port, selector)
                continue
            (sender, receiver), data = key.data, b""
            with suppress(OSError):
                data = sender.recv(READ_BYTES)
            parcels.put((time.monotonic() + delay, receiver, data))
            if not data:
                selector.unregister(sender)


if __name__ == "__main__":
    relay(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
