"""Serving an application from a background thread."""

import asyncio
import errno
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from monitor.base.errors import InputError

_GRACE_S = 0.5
_KEEP_ALIVE_S = 130  # longer than clients and proxies keep an idle connection, or it closes under a request
_ABANDONED_MS = 3_600_000


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Short answers get a moment to finish; then exports end as if their clients had hung up."""

        def hang_up() -> None:
            for connection in list(self.server_state.connections):
                connection.transport.abort()

        asyncio.get_running_loop().call_later(_GRACE_S, hang_up)
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause = "is in use" if error.errno == errno.EADDRINUSE else "is not open to this user"
            raise InputError(
                f"port {port} on {host} {cause}; choose another with --port or web.port"
            ) from None
    except (TypeError, ValueError):
        pass
    raise InputError(f"web.host: {host!r} is not an address of this machine; use 127.0.0.1 or 0.0.0.0")


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(app: ASGIApp, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Serve `app` until the block ends, and yield its address. Signals are left to the caller."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_S,
    )
    server = _Server(config)
    with _listen(host, port) as listener:
        # Headers and body leave in two writes; without this the second waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":  # or a client that never reads again would keep its socket for good
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _ABANDONED_MS)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise RuntimeError("the web server did not start")
                time.sleep(0.005)
            yield _address(listener)
        finally:
            server.should_exit = True
            thread.join(_GRACE_S + 2)
