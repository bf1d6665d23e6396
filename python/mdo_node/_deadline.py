"""`asyncio.timeout`, which Python 3.10 lacks. Its `wait_for` will not do, since that can swallow a cancellation."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

if sys.version_info >= (3, 11):
    deadline = asyncio.timeout
else:

    @asynccontextmanager
    async def deadline(seconds: float) -> AsyncIterator[None]:
        task, has_passed = asyncio.current_task(), False
        assert task is not None

        def expire() -> None:
            nonlocal has_passed
            has_passed = task.cancel()

        timer = asyncio.get_running_loop().call_later(seconds, expire)
        try:
            yield
        except asyncio.CancelledError:
            if has_passed:
                raise TimeoutError from None
            raise
        finally:
            timer.cancel()
