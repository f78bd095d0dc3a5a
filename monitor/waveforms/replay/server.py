"""A SeedLink server, of versions 3 and 4, that plays waveform files."""

import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from monitor.base.errors import InputError
from monitor.waveforms.files.reader import Paths
from monitor.waveforms.replay.playlist import Playlist, read_records
from monitor.waveforms.replay.session import ReplayClock, Session

MAX_CLIENTS = 64


class ReplayServer:
    """Serves on `port` while it is entered as a context. Port 0 takes a free one.

    `speed` is seconds of data a second; at 0 each client gets the records as fast as it reads. A client that
    asks for no particular start gets them from the beginning. `records`, in place of `paths`, are served as
    they are and in their order. Each station's packets are numbered from `first_sequence`.
    """

    def __init__(
        self,
        paths: Paths = (),
        port: int = 0,
        speed: float = 0.0,
        *,
        host: str = "127.0.0.1",
        records: Sequence[bytes] | None = None,
        first_sequence: int | None = None,
        versions: tuple[int, ...] = (3, 4),
    ) -> None:
        if not 0 <= speed <= 1e9:
            raise InputError(f"--speed {speed:g} is not possible; give 1 for real time, or 0 for no pauses")
        self.host, self.port = host, port
        self._playlist = Playlist(read_records(paths) if records is None else records, first_sequence)
        self._clock, self._versions = ReplayClock(speed), versions
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._closing = threading.Event()

    @property
    def n_records(self) -> int:
        return len(self._playlist.records)

    @property
    def channel_ids(self) -> list[str]:
        return list(self._playlist.channels)

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first sample to just after the last."""
        return float(self._playlist.start_s.min()), float(self._playlist.end_s.max())

    def __enter__(self) -> Self:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            self._listener = socket.create_server((self.host, self.port), family=family)
        except (OSError, TypeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(
                f"cannot listen on {self.host}:{self.port}: {cause}; choose another --port or --host"
            ) from None
        self._listener.settimeout(0.2)
        self.port = self._listener.getsockname()[1]
        self._closing.clear()
        self._acceptor = threading.Thread(target=self._accept, name="replay", daemon=True)
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection, thread in self._clients.copy().items():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:
                self._closing.wait(0.001)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                connection.close()
                continue
            thread = threading.Thread(target=self._serve, args=(connection,), name="replay", daemon=True)
            self._clients[connection] = thread
            thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, suppress(OSError):
                Session(connection, self._playlist, self._clock, self._versions).run()
        finally:
            del self._clients[connection]
