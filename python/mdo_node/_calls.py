"""The node's routes: what is sent to each, and what its answer means. Nothing here does any I/O."""

import json
import urllib.parse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Generic, SupportsFloat, TypeVar

from . import _arguments as arguments
from ._errors import NodeError, Refused
from ._http import Request, Response
from ._results import Admission, Allocation

T = TypeVar("T")

WATCH = Request("GET", "/watch")
# The daemon sends something at least every 5 s while it is watched.
WATCH_SILENCE_SECONDS = 15.0
# The node names no time for a request that is too large. A loop that sleeps for `retry_after` must not spin or
# overflow, and the limit may yet be raised.
TOO_LARGE_RETRY_SECONDS = 60.0


@dataclass(frozen=True)
class Call(Generic[T]):
    request: Request
    interpret: Callable[[Response], T]
    wait: float | None = None
    """How long the node may rightly be silent."""

    def result(self, response: Response) -> T:
        with _understanding():
            return self.interpret(response)


def read() -> Call[Allocation]:
    return Call(Request("GET", "/allocation"), lambda response: _allocation(_object(response)))


def status() -> Call[dict[str, Any]]:
    return Call(Request("GET", "/status"), _object)


def parameters(token: str | None) -> Call[dict[str, float | list[float]]]:
    request = Request("GET", "/parameters", headers=_credentials(token))
    return Call(request, lambda response: dict(_object(response)["parameters"]))


def set_values(token: str | None, values: arguments.Values, wait: float | None) -> Call[dict[str, float] | None]:
    def amounts(response: Response) -> dict[str, float] | None:
        answer = _object(response)
        return None if wait is None else dict(answer["allocation"])

    wait = _wait(wait)
    body = arguments.by_name(values, arguments.number_or_list)
    return Call(_post(f"/parameters{_query(wait)}", body, **_credentials(token)), amounts, wait)


def take(variable: str, n: SupportsFloat, wait: float | None) -> Call[Admission]:
    wait = _wait(wait)
    name = urllib.parse.quote(arguments.text("a name", variable), safe="", errors="replace")
    request = Request("POST", f"/take/{name}{_query(wait, n=arguments.number('n', n))}")
    return Call(request, lambda response: _refusal(response) if _is_refusal(response) else Admission(True), wait)


def take_all(amounts: arguments.Amounts, wait: float | None) -> Call[Admission]:
    def admission(response: Response) -> Admission:
        return _refusal(response) if _is_refusal(response) else Admission(True, ticket=_object(response)["ticket"])

    wait = _wait(wait)
    body = {"take": arguments.by_name(amounts, arguments.number), **({"wait": wait} if wait else {})}
    return Call(_post("/take", body), admission, wait)


def settle(ticket: str | None, used: arguments.Amounts) -> Call[None]:
    body = {"ticket": arguments.text("a ticket", ticket), "used": arguments.by_name(used, arguments.amount)}
    return Call(_post("/settle", body), _check)


def new_allocations(response: Response) -> list[Allocation]:
    """Takes the whole events out of what has come of the answer to WATCH."""
    if response.status != HTTPStatus.OK:
        if response.is_complete:
            _check(response)
        return []
    *lines, response.body = response.body.split(b"\n")
    with _understanding():
        return [_allocation(json.loads(line.removeprefix(b"data:"))) for line in lines if line.startswith(b"data:")]


def _wait(wait: float | None) -> float | None:
    return None if wait is None else arguments.seconds("wait", wait)


def _query(wait: float | None, **keys: object) -> str:
    if wait is not None:
        keys["wait"] = f"{round(wait * 1000)}ms"
    return f"?{urllib.parse.urlencode(keys)}" if keys else ""


def _post(path: str, body: object, **headers: str) -> Request:
    return Request("POST", path, json.dumps(body).encode(), {"Content-Type": "application/json", **headers})


def _credentials(token: str | None) -> dict[str, str]:
    if not token:
        return {}
    if not (word := arguments.text("the token", token).strip()).isprintable():
        raise Refused("the token must be one line of text")
    return {"Authorization": f"Bearer {word}"}


@contextmanager
def _understanding() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise NodeError(f"the answer is not a node's: {error!r}") from error


def _words(response: Response) -> str:
    return response.body.decode(errors="replace").strip() or f"HTTP status {response.status}"


def _check(response: Response) -> None:
    if response.status != HTTPStatus.OK:
        kind = Refused if response.status < HTTPStatus.INTERNAL_SERVER_ERROR else NodeError
        raise kind(_words(response))


def _object(response: Response) -> dict[str, Any]:
    _check(response)
    return {**json.loads(response.body)}


def _allocation(body: dict[str, Any]) -> Allocation:
    return Allocation(body["name"], {**body["allocation"]}, body["published_at"])


def _is_refusal(response: Response) -> bool:
    """Raises for an answer that is no verdict."""
    if response.status == HTTPStatus.TOO_MANY_REQUESTS:
        return True
    _check(response)
    return False


def _refusal(response: Response) -> Admission:
    if "retry-after" in response.headers:
        return Admission(False, float(response.headers["retry-after"]))
    return Admission(False, TOO_LARGE_RETRY_SECONDS, too_large=_words(response))
