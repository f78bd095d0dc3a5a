"""One connection to a SeedLink server: lines and packets in bounded time and memory.

seedlink-client supplies the protocol's codec. The socket is ours, because its own blocks on half a frame,
cannot be stopped from another thread and logs credentials.
"""

import re
import socket
import ssl
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from seedlink_client import Protocol, SeedLink, SeedLinkAuthError, SeedLinkError, SeedLinkResponse, protocol

from monitor.base.errors import InputError
from monitor.base.text import printable
from monitor.waveforms.mseed.headers import declared_length

MAX_PACKET_BYTES = 2**20
MAX_INFO_BYTES = 2**24
RECORD_BYTES_V3 = 512
SEQUENCES_V3 = 2**24

_QUIET_S = 0.05
_LOGIN_NEEDED = "the server wants credentials before it sends data"
_V3_START = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO[ *]{2})|END|ERROR")
_V4_START = re.compile(rb"SE[0-9A-Z]{2}|END|ERROR")


class GarbledError(SeedLinkError):
    """What came is not SeedLink."""


class OversizeError(SeedLinkError):
    """A packet is longer than allowed. Nothing of it but its header has been read."""

    def __init__(self, site: str, sequence: int, length: int) -> None:
        super().__init__(f"a packet of {length} bytes is over the limit of {MAX_PACKET_BYTES}")
        self.site, self.sequence, self.length = site, sequence, length


class Packet(NamedTuple):
    """`sequence` is None in an answer to INFO."""

    sequence: int | None
    payload: bytes
    framed: bool = True  # what follows is a packet or silence, so no bytes were added or lost
    continues: bool = False  # more of the same answer follows
    is_miniseed: bool = True


def parse_server(text: str) -> tuple[str, int]:
    """Host and port of HOST, HOST:PORT or [IPv6]:PORT."""
    address = text.strip().removeprefix("seedlink://").rstrip("/")
    if "@" in address:
        raise InputError("a SeedLink address is HOST:PORT; give the user name and password apart from it")
    try:
        if not address or re.search(r"[\s/]", address):
            raise ValueError
        client = SeedLink.from_server_string(address)
        client.host.encode("idna")
    except ValueError:
        raise InputError(f"{text!r} is not a SeedLink address; write it like host:18000") from None
    return client.host, client.port


def tls_context(
    server: str, wanted: bool | None = None, ca_file: Path | None = None
) -> ssl.SSLContext | None:
    """None for a plain connection. Unless `wanted` says otherwise, a CA file or port 18500 means TLS."""
    if wanted is False and ca_file:
        raise InputError(f"SeedLink server {server} has a ca_file but tls = false; remove one of them")
    if not (wanted or (wanted is None and (ca_file or parse_server(server)[1] == protocol.TLS_PORT))):
        return None
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"seedlink.ca_file {ca_file}: {cause}; name the CA's certificate") from None


class SeedLinkConnection:
    """Raises `OSError` or `SeedLinkError`, after which it is of no more use."""

    def __init__(self, host: str, port: int, timeout_s: float, tls: ssl.SSLContext | None = None) -> None:
        self.version = Protocol.V3
        self._address, self._timeout_s, self._tls = (host, port), timeout_s, tls
        self._socket: socket.socket | None = None
        self._interrupted = False
        self._buffer = bytearray()

    def connect(self) -> None:
        """Try each of the host's addresses, and then start TLS if it is wanted."""
        addresses = socket.getaddrinfo(*self._address, type=socket.SOCK_STREAM)
        for left, (family, kind, _, _, address) in zip(range(len(addresses), 0, -1), addresses, strict=True):
            self.close()
            try:
                self._socket = socket.socket(family, kind)
                self._check_interrupt()
                self._socket.settimeout(self._timeout_s)
                self._socket.connect(address)
                break
            except OSError:
                if left == 1:
                    raise
        self._open.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls:
            self._socket = secure = self._tls.wrap_socket(
                self._open, server_hostname=self._address[0], do_handshake_on_connect=False
            )
            self._check_interrupt()
            secure.do_handshake()

    def interrupt(self) -> None:
        """From any thread: make the call in progress, and every later one, fail at once."""
        self._interrupted = True
        if connection := self._socket:
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _check_interrupt(self) -> None:
        if self._interrupted:
            raise ConnectionAbortedError("stopped")

    @property
    def _open(self) -> socket.socket:
        self._check_interrupt()
        assert self._socket is not None
        return self._socket

    def send(self, command: str) -> None:
        self._open.settimeout(self._timeout_s)
        self._open.sendall(f"{command}\r\n".encode())

    def line(self) -> str:
        deadline = time.monotonic() + self._timeout_s
        try:
            while not (found := protocol.scan_line(self._buffer, 0, len(self._buffer), 0)):
                self._need(len(self._buffer) + 1, deadline)
        except SeedLinkError:
            raise GarbledError("the server does not speak SeedLink") from None
        del self._buffer[: found[1]]
        return found[0]

    def ask(self, command: str) -> SeedLinkResponse:
        """OK, which is true, or ERROR. SeisComP answers only the last of commands that arrive together."""
        self.send(command)
        reply = protocol.parse_reply(self.line())
        if reply.status not in ("OK", "ERROR"):
            raise GarbledError("the server answered neither OK nor ERROR")
        if reply.code == "AUTH" and not command.startswith("AUTH"):
            raise SeedLinkAuthError(_LOGIN_NEEDED)
        return reply

    def wait(self, timeout_s: float) -> bool:
        """Whether bytes are there, or come within this time."""
        if not self._buffer:
            with suppress(TimeoutError):
                self._need(1, time.monotonic() + timeout_s)
        return bool(self._buffer)

    def _need(self, size: int, deadline: float) -> None:
        while len(self._buffer) < size:
            self._open.settimeout(max(deadline - time.monotonic(), 1e-3))
            if not (chunk := self._open.recv(2**16)):
                raise ConnectionResetError("the server closed the connection")
            self._buffer += chunk
            if len(self._buffer) < size and time.monotonic() > deadline:
                raise TimeoutError

    def packet(self, max_bytes: int = MAX_PACKET_BYTES) -> Packet:
        deadline = time.monotonic() + self._timeout_s
        self._need(3, deadline)
        if self._buffer.startswith(b"END"):
            raise SeedLinkError("the server ended the stream")
        if self._buffer.startswith(b"ERR"):
            if (line := self.line()).startswith("ERROR AUTH"):
                raise SeedLinkAuthError(_LOGIN_NEEDED)
            raise SeedLinkError(f"the server answered {printable(line)[:200]}", "ERROR")
        self._need(protocol.HEADSIZE_V3, deadline)
        if not self._begins_at(0):
            raise GarbledError("bytes that are no SeedLink packet")
        return (
            self._packet_v4(deadline, max_bytes) if self.version is Protocol.V4 else self._packet_v3(deadline)
        )

    def _begins_at(self, at: int) -> bool:
        return bool((_V4_START if self.version is Protocol.V4 else _V3_START).match(self._buffer, at))

    def _ends_at(self, at: int) -> bool:
        """Whether silence or another packet, if only its first bytes, follows this byte."""
        if len(self._buffer) >= at + protocol.HEADSIZE_V3:
            return self._begins_at(at)
        with suppress(OSError):
            self._need(at + protocol.HEADSIZE_V3, time.monotonic() + _QUIET_S)
        rest = self._buffer[at : at + protocol.HEADSIZE_V3]
        return self._begins_at(at) or (len(rest) < protocol.HEADSIZE_V3 and rest[:1] in (b"", b"S", b"E"))

    def _take(self, begin: int, end: int) -> bytes:
        taken = bytes(self._buffer[begin:end])
        del self._buffer[:end]
        return taken

    def _packet_v3(self, deadline: float) -> Packet:
        """Version 3 sends no length. It is 512 bytes, but some servers pass on other records as they are."""
        begin = protocol.HEADSIZE_V3
        header = protocol.parse_header_v3(bytes(self._buffer[:begin]))
        self._need(begin + 128, deadline)
        declared = min(
            declared_length(np.frombuffer(self._buffer[begin : begin + 128], np.uint8)) or RECORD_BYTES_V3,
            2**17,
        )
        for length in sorted({declared, RECORD_BYTES_V3}):
            self._need(begin + length, deadline)
            if framed := self._ends_at(begin + length):
                break
        end = begin + (length if framed else declared)
        return Packet(header.seqnum, self._take(begin, end), framed, header.info_continues)

    def _packet_v4(self, deadline: float, max_bytes: int) -> Packet:
        self._need(protocol.HEADSIZE_V4, deadline)
        head = bytes(self._buffer[: protocol.HEADSIZE_V4])
        length = int.from_bytes(head[4:8], "little")
        try:  # with the length blanked, as an oversize packet is ours to name
            header = protocol.parse_header_v4(head[:4] + bytes(4) + head[8:])
        except SeedLinkError:
            raise GarbledError("a packet header that makes no sense") from None
        begin = len(head) + header.station_id_length
        self._need(begin, deadline)
        if length > max_bytes:
            station = printable(self._buffer[len(head) : begin].decode("ascii", "replace"))
            raise OversizeError(station.replace("_", ".", 1), header.seqnum, length)
        self._need(begin + length, deadline)
        framed = self._ends_at(begin + length)
        is_answer = header.payload_format == "J" and header.payload_subformat in "IE"
        payload = self._take(begin, begin + length)
        return Packet(
            None if is_answer else header.seqnum, payload, framed, False, header.payload_format in "23"
        )
