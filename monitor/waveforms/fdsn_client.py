"""Requests to FDSN web services: bounded in time and size, retried, and with no secret in a message."""

import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from monitor import __version__
from monitor.base.errors import InputError

_PASSING = frozenset((408, 429, 500, 502, 503, 504))
_MAX_WAIT_S = 120.0
_ADVICE = {
    400: "check the address, or ask for a shorter time",  # some services refuse a large request this way
    401: "check the user name and password",
    403: "check the user name and password",
}


class ServiceError(InputError):
    """A web service did not answer as it should. This never stands for "no data"."""


class RequestTooLargeError(ServiceError):
    """The service, or our own limit on an answer, calls for a smaller request."""


@dataclass(frozen=True)
class RetryPolicy:
    """How long a service is given."""

    timeout_s: float = 60.0  # for each sign of life
    attempts: int = 5
    first_wait_s: float = 2.0  # doubles with each attempt, unless the service says how long to wait
    answer_timeouts: float = 10.0  # a whole answer may take so many times `timeout_s`


class FdsnClient:
    """The `query` method of a service, from the data centre's address, the service's or the method's."""

    def __init__(self, url: str, kind: str, retry: RetryPolicy) -> None:
        try:
            parts = urlsplit(url.strip())
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"the address of the {kind} service is wrong; write it like https://host/fdsnws")
        path = parts.path.rstrip("/")
        if not path.endswith(("/query", "/queryauth", ".xml", ".txt", ".csv")):
            path = f"{path.partition('/fdsnws')[0].removesuffix(f'/{kind}/1')}/fdsnws/{kind}/1/query"
        self.address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        """With neither password nor query, and so fit for messages."""
        self.url_query = parts.query
        self._login = (unquote(parts.username), unquote(parts.password or "")) if parts.username else None
        self._retry = retry

    def query(self, max_bytes: int, *, query: str = "", body: str | None = None) -> bytes:
        """The answer to a GET, or to a POST of `body`. It is empty if the service has no data."""
        import requests

        attempts = self._retry.attempts
        for attempt in range(attempts):
            wait_s = self._retry.first_wait_s * 2**attempt
            try:
                with self._request(query, body) as response:
                    if response.status_code not in _PASSING:
                        return self._content(response, max_bytes)
                    cause = f"answered {response.status_code}"
                    if (asked := response.headers.get("Retry-After", "")).isdecimal():
                        wait_s = max(wait_s, float(asked))
            except (requests.Timeout, TimeoutError):
                cause = "timed out"
            except requests.exceptions.SSLError:
                cause = "has a TLS certificate that cannot be verified"
            except EOFError:
                cause = "gave an answer that was cut short"
            except requests.RequestException:  # its text would show the query
                cause = "cannot be reached, or broke off"
            if attempt + 1 < attempts:
                time.sleep(min(wait_s, _MAX_WAIT_S))
        tries = f" ({attempts} attempts)" if attempts > 1 else ""
        raise ServiceError(f"{self.address} {cause}{tries}; check the address, or try later")

    def _request(self, query: str, body: str | None) -> Any:
        import requests

        digest = self.address.endswith("queryauth")  # as the FDSN specifies for restricted data
        return requests.request(
            "GET" if body is None else "POST",
            self.address,
            params=query,
            data=body,
            auth=requests.auth.HTTPDigestAuth(*self._login) if self._login and digest else self._login,
            headers={"User-Agent": f"tremor-monitor/{__version__}"},
            timeout=self._retry.timeout_s,
            stream=True,
        )

    def _content(self, response: Any, max_bytes: int) -> bytes:
        from urllib3.exceptions import HTTPError, ReadTimeoutError

        status = response.status_code
        if status == 204:
            return b""
        if status in (413, 414):
            raise RequestTooLargeError(f"{self.address} answered {status}, too much data; ask for less")
        if status != 200:
            raise ServiceError(
                f"{self.address} answered {status}; {_ADVICE.get(status, 'check the address')}"
            )
        deadline = time.monotonic() + self._retry.answer_timeouts * self._retry.timeout_s
        declared = response.headers.get("Content-Length", "")
        content, size = bytearray(), int(declared) if declared.isdecimal() else 0
        try:
            # `read1` returns whatever has come, so that a trickle cannot outlast the deadline.
            while max(size, len(content)) <= max_bytes:
                if not (chunk := response.raw.read1(2**18, decode_content=True)):
                    return bytes(content)
                content += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
        except HTTPError as error:
            raise TimeoutError if isinstance(error, ReadTimeoutError) else EOFError from error
        raise RequestTooLargeError(
            f"{self.address} answered with over {max_bytes / 1e6:.0f} MB; ask for less"
        )
