"""A TCP proxy on loopback that misbehaves on command, as a bad line between a client and its server does."""

import queue
import random
import select
import socket
import threading
from contextlib import suppress


class FaultyLink:
    """Listens on `port` and passes everything on to `server_port`.

    `cut`, `hang` and `garble` each strike once, in the order given, amid the next packets that the server
    sends. With `at_byte` they wait until that many bytes have passed on a connection. `struck` counts them.
    """

    def __init__(self, server_port, seed=0):
        self.server_port = server_port
        self.struck = 0
        self._random = random.Random(seed)
        self._pending = queue.SimpleQueue()
        self._next = None
        self._refusing = False
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._threads = []

    def cut(self, at_byte=0):
        """Close the connection in the middle of a packet."""
        self._pending.put(("cut", at_byte, b""))

    def hang(self, at_byte=0):
        """Fall silent in the middle of a packet, and leave the connection open."""
        self._pending.put(("hang", at_byte, b""))

    def garble(self, data=None, at_byte=0):
        """Put bytes, random ones by default, into the middle of a packet, and carry on."""
        garbage = self._random.randbytes(self._random.randint(1, 2000)) if data is None else data
        self._pending.put(("garble", at_byte, garbage))

    def refuse(self, refusing=True):
        """Drop every connection, and each new one, until told otherwise."""
        self._refusing = refusing

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._start(self._accept)
        return self

    def __exit__(self, *_):
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _start(self, target, *arguments):
        thread = threading.Thread(target=target, args=arguments, daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()

    def _accept(self):
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.05)[0]:
                self._start(self._relay, self._listener.accept()[0])

    def _fault_within(self, passed, size):
        """The fault that strikes the next `size` bytes, and after how many of them."""
        with self._lock:
            if self._next is None and not self._pending.empty():
                self._next = self._pending.get()
            # Anything shorter than a packet is a reply in the handshake.
            if self._next is None or size < 300 or passed + size <= self._next[1]:
                return None, size, b""
            (kind, at_byte, garbage), self._next = self._next, None
            self.struck += 1
            return kind, at_byte - passed if at_byte > passed else self._random.randrange(1, 300), garbage

    def _relay(self, client):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", self.server_port)) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            passed, ends = 0, [client, server]
            while not (self._closing.is_set() or self._refusing):
                for source in select.select(ends, [], [], 0.05)[0]:
                    if not (data := source.recv(2**14)):
                        return
                    if source is client:
                        server.sendall(data)
                        continue
                    kind, at, garbage = self._fault_within(passed, len(data))
                    client.sendall(data[:at] if kind in ("cut", "hang") else data[:at] + garbage + data[at:])
                    passed += len(data)
                    if kind == "cut":
                        return
                    if kind == "hang":
                        ends = [client]
