"""One client's conversation with the replay server."""

import math
import re
import select
import socket
import struct
import threading
import time
from fnmatch import fnmatchcase

import numpy as np

from monitor.waveforms.codes import site_of
from monitor.waveforms.replay import info
from monitor.waveforms.replay.playlist import Playlist
from monitor.waveforms.replay.requests import Request, choose_records
from monitor.waveforms.seedlink.connection import SEQUENCES_V3

MAX_COMMAND_BYTES = 4096
MAX_COMMANDS = 100_000  # before the data flows
_COMMAND_TIMEOUT_S = 60.0
_SEND_TIMEOUT_S = 600.0
_BATCH_RECORDS = 64
_LINE_END = re.compile(rb"[\r\n]")


class ReplayClock:
    """Seconds of data played. It starts with the first stream and is shared, so that a reconnect resumes."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._started: float | None = None
        self._lock = threading.Lock()

    def played_s(self) -> float:
        with self._lock:
            self._started = self._started or time.monotonic()
            return (time.monotonic() - self._started) * self._speed if self._speed else math.inf

    def wait_s(self, due_s: float) -> float:
        """How long it is until a moment of the data."""
        return max(0.0, (due_s - self.played_s()) / self._speed) if self._speed else 0.0


def _packet_v4(kind: str, sequence: int, station: str, payload: bytes) -> bytes:
    name = station.encode()
    return (
        struct.pack("<2s2sIQB", b"SE", kind.encode(), len(payload), sequence % 2**64, len(name))
        + name
        + payload
    )


class Session:
    """Raises `OSError` when the client goes, or oversteps a limit."""

    def __init__(
        self, connection: socket.socket, playlist: Playlist, clock: ReplayClock, versions: tuple[int, ...]
    ) -> None:
        self._socket, self._playlist, self._clock, self._versions = connection, playlist, clock, versions
        self._version = 3 if 3 in versions else 4
        self._software = info.software(versions)
        self._received = b""
        self._requests: list[Request] = []
        self._current: Request | None = Request(list(playlist.by_site))  # until a STATION names some
        self._batch = False

    def run(self) -> None:
        self._socket.settimeout(_SEND_TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in range(MAX_COMMANDS):
            if not (words := self._command(_COMMAND_TIMEOUT_S)):
                return
            try:
                if self._obey(words[0], words[1:]):
                    self._stream(fetch=words[0] == "ENDFETCH")
                    return
            except ValueError:
                self._reply("ARGUMENTS")

    def _command(self, timeout_s: float) -> list[str] | None:
        deadline = time.monotonic() + timeout_s
        while True:
            self._received = self._received.lstrip()
            if end := _LINE_END.search(self._received, 0, MAX_COMMAND_BYTES):
                line, self._received = self._received[: end.start()], self._received[end.end() :]
                words = line.decode("ascii", "replace").upper().split() or ["?"]
                if words[0] == "BYE":
                    raise ConnectionAbortedError
                return words
            if len(self._received) >= MAX_COMMAND_BYTES:
                raise ConnectionAbortedError
            if not select.select([self._socket], [], [], max(0.0, deadline - time.monotonic()))[0]:
                return None
            if not (chunk := self._socket.recv(MAX_COMMAND_BYTES)):
                raise ConnectionAbortedError
            self._received += chunk

    def _reply(self, error: str | None = None) -> None:
        if not self._batch:
            line = "OK" if error is None else "ERROR" if self._version == 3 else f"ERROR {error}"
            self._socket.sendall(f"{line}\r\n".encode())

    def _obey(self, verb: str, arguments: list[str]) -> bool:
        """Whether the data is to flow now."""
        v3 = self._version == 3
        if verb == "HELLO":
            self._socket.sendall(f"{self._software}\r\n{info.ORGANISATION}\r\n".encode())
        elif verb == "SLPROTO":
            if (version := {"3.0": 3, "3.1": 3, "4.0": 4}.get("".join(arguments))) not in self._versions:
                raise ValueError
            self._version = version
            self._reply()
        elif verb in ("USERAGENT", "CAPABILITIES", "AUTH") or (verb == "BATCH" and v3):
            self._reply()  # nothing here is restricted, so any login will do
            self._batch |= verb == "BATCH"
        elif verb == "INFO":
            self._info(arguments)
        elif verb == "STATION":
            self._station(arguments)
        elif verb in ("SELECT", "DATA") or (v3 and verb in ("FETCH", "TIME")):
            return self._amend(verb, arguments)
        elif verb in ("END", "ENDFETCH") and self._requests:
            return True
        else:
            self._reply("UNEXPECTED" if verb.startswith("END") else "UNSUPPORTED")
        return False

    def _sites(self, pattern: str) -> list[str]:
        """The stations that fit NET_STA."""
        if (site := pattern.replace("_", ".", 1)) in self._playlist.by_site:
            return [site]
        return [site for site in self._playlist.by_site if fnmatchcase(site.replace(".", "_"), pattern)]

    def _station(self, arguments: list[str]) -> None:
        self._current = None
        if not 1 <= len(arguments) <= (2 if self._version == 3 else 1):
            raise ValueError
        sites = self._sites(arguments[0] if self._version == 4 else f"{[*arguments, '*'][1]}_{arguments[0]}")
        if not sites:
            raise ValueError
        if sum(len(request.sites) for request in self._requests) > 8 * len(self._playlist.by_site) + 64:
            self._reply("LIMIT")
            return
        self._current = Request(sites)
        self._requests.append(self._current)
        self._reply()

    def _amend(self, verb: str, arguments: list[str]) -> bool:
        if self._current is None or (self._version == 4 and not self._requests):
            self._reply("UNEXPECTED")
            return False
        if verb == "SELECT":
            self._current.select(arguments)
        else:
            self._current.start(verb, arguments, self._version)
            if not self._requests:  # version 3 in its single-station mode starts without a reply
                self._requests.append(self._current)
                return True
        self._reply()
        return False

    def _info(self, arguments: list[str]) -> None:
        level = arguments[0] if arguments else ""
        if self._version == 3:
            self._socket.sendall(info.info_v3(self._playlist, self._software, level))
        else:
            sites = self._sites(arguments[1] if len(arguments) > 1 else "*")
            kind, payload = info.info_v4(self._playlist, self._software, level, sites)
            self._socket.sendall(_packet_v4(kind, 0, "", payload))

    def _stream(self, fetch: bool) -> None:
        playlist, requests = self._playlist, self._requests
        numbers = choose_records(playlist, requests, self._version)
        fetch |= all(request.fetch for request in requests)
        if fetch:
            numbers = numbers[playlist.due_s[numbers] <= self._clock.played_s()]
        due_s, sent = playlist.due_s[numbers], 0
        while sent < len(numbers):
            self._listen(min(self._clock.wait_s(due_s[sent]), _COMMAND_TIMEOUT_S))
            ready = min(int(np.searchsorted(due_s, self._clock.played_s(), "right")), sent + _BATCH_RECORDS)
            self._socket.sendall(b"".join(map(self._packet, numbers[sent:ready].tolist())))
            sent = ready
        if fetch or all(request.end_s < math.inf for request in requests):
            self._socket.sendall(b"END")
            self._command(_COMMAND_TIMEOUT_S)  # closing is left to the client, which may still be reading
            return
        while True:  # as a live server does when its stations fall silent
            self._listen(_COMMAND_TIMEOUT_S)

    def _listen(self, timeout_s: float) -> None:
        if (words := self._command(timeout_s)) and words[0] == "INFO":
            self._info(words[1:])

    def _packet(self, number: int) -> bytes:
        playlist = self._playlist
        sequence, record = playlist.first_sequence + int(playlist.ranks[number]), playlist.records[number]
        if self._version == 3:
            return b"SL%06X" % (sequence % SEQUENCES_V3) + record
        station = site_of(playlist.channels[playlist.channel_numbers[number]]).replace(".", "_")
        return _packet_v4("2D" if playlist.is_version2[number] else "3D", sequence, station, record)
