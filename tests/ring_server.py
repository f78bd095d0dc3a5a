"""A SeedLink server with a ring that fills, overflows and can be wiped, and the habits of real servers.

Each habit was seen on SeisComP's seedlink 3.3, ringserver 4.5.3 or ringserver 2020.075.
"""

import json
import select
import socket
import struct
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from xml.etree.ElementTree import Element, SubElement

from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.info import packets_v3

HELLO = {
    "seiscomp": "SeedLink v3.3 (2024.020)",
    "ringserver 4": "SeedLink v4.0 (RingServer/4.5.3) :: SLPROTO:4.0 SLPROTO:3.1 CAP WS:13",
    "ringserver 2020": "SeedLink v3.1 (2020.075 RingServer) :: SLPROTO:3.1 CAP EXTREPLY NSWILDCARD BATCH",
}
MATCHED_SELECTORS = 975  # ringserver 2020 accepts more, and ignores them


@dataclass
class Asked:
    selectors: list = field(default_factory=list)
    sequence: int | None = None
    start_s: float | None = None


class RingServer:
    """Listens on `port`. `commands` has all that clients have said.

    `stations` are those that SeisComP is set up for. TIME is "honoured", "refused" or "ignored", and
    `lists=False` lists no stations. `login` is a user and password that streaming needs, and `tls` is a
    server's SSL context.
    """

    def __init__(self, kind, stations=(), port=0, *, times="honoured", lists=True, login=None, tls=None):
        self.kind, self.stations, self.port = kind, set(stations), port
        self.times, self.lists, self.login, self.tls = times, lists, login, tls
        self.one_ring = kind != "seiscomp"
        self.commands, self.streams, self.first = [], 0, 1  # `first` is the number of a series' first packet
        self.packets, self.oldest, self.counts = [], 0, Counter()  # number and record; the first still held
        self._clients = set()

    def add(self, raws):
        for record in map(parse_record, raws):
            series = "ring" if self.one_ring else record.site
            number = self.first + self.counts[series]
            self.packets.append((number if self.kind == "ringserver 4" else number % 2**24, record))
            self.counts[series] += 1

    def keep_last(self, count):
        """Overflow: all older packets are gone."""
        self.oldest = max(len(self.packets) - count, self.oldest)

    def wipe(self):
        """Restart with an empty ring, whose numbers begin again."""
        self.hang_up()
        self.packets, self.oldest, self.counts = [], 0, Counter()

    def hang_up(self):
        for client in self._clients.copy():
            with suppress(OSError):
                socket.socket.shutdown(client, socket.SHUT_RDWR)

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        self.hang_up()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.tls:
            client = self.tls.wrap_socket(client, server_side=True, do_handshake_on_connect=False)
        self._clients.add(client)
        with client, suppress(OSError):
            Conversation(self, client).run()
        self._clients.discard(client)


class Conversation:
    def __init__(self, server, client):
        self.server, self.client = server, client
        self.v4, self.logged_in = False, server.login is None
        self.asked, self.current = {}, None

    def run(self):
        while (commands := self.read()) != ["END"]:
            replies = [self.answer(*command.split()) for command in commands]
            self.client.sendall(b"".join(replies) if self.server.one_ring else replies[-1])  # one is pending
        if self.logged_in:
            self.stream()
        self.client.sendall(b"ERROR AUTH Authentication required for streaming\r\n")

    def read(self):
        if not (commands := self.client.recv(2**16).decode("latin-1").splitlines()) or commands[0][:1] < "A":
            raise ConnectionResetError
        self.server.commands += commands
        return commands

    def answer(self, verb, *words):
        if verb == "HELLO":
            return f"{HELLO[self.server.kind]}\r\nnowhere\r\n".encode()
        if verb == "INFO":
            return self.info(words[0])
        return b"OK\r\n" if self.obey(verb, words) else b"ERROR\r\n"

    def obey(self, verb, words):
        server = self.server
        if verb == "SLPROTO":
            self.v4 = True
        elif verb == "AUTH":
            self.logged_in = words[1:] == server.login
            return self.logged_in
        elif verb == "STATION":
            site = words[0].replace("_", ".") if self.v4 else f"{words[1]}.{words[0]}"
            if not server.one_ring and site not in server.stations:  # ringserver accepts any
                return False
            self.current = self.asked[site] = Asked()
        elif verb == "SELECT":
            self.current.selectors.append(words[0])
        elif verb == "TIME":
            if server.times == "honoured":
                self.current.start_s = datetime(*map(int, words[0].split(",")), tzinfo=UTC).timestamp()
            return server.times != "refused"
        elif verb == "DATA" and words[1:]:
            self.current.start_s = datetime.fromisoformat(words[1]).timestamp()
        elif verb == "DATA" and words:
            if words[0] == "ALL":
                return False  # only the newest SeisComP knows it
            self.current.sequence = int(words[0], 10 if self.v4 else 16)
        return True

    def info(self, level):
        server = self.server
        oldest = {record.site: number for number, record in reversed(server.packets[server.oldest :])}
        oldest = dict.fromkeys(() if server.one_ring else server.stations, 1) | oldest
        if self.v4:
            stations = [{"id": site.replace(".", "_"), "start_seq": n} for site, n in oldest.items()]
            return self.packet_v4(b"JI", 0, "", json.dumps({"station": stations}).encode())
        root, check = Element("seedlink"), "disabled" if server.times == "ignored" else "enabled"
        for site, number in oldest.items() if level == "STATIONS" and server.lists else ():
            network, name = site.split(".")
            SubElement(
                root, "station", name=name, network=network, begin_seq=f"{number:06X}", stream_check=check
            )
        return packets_v3(root, 0)

    def packet_v4(self, kind, number, site, payload):
        name = site.replace(".", "_").encode()
        return struct.pack("<2s2sIQB", b"SE", kind, len(payload), number, len(name)) + name + payload

    def selects(self, record):
        if record.site not in self.asked:
            return False
        _, _, location, code = record.channel.split(".")
        selectors = self.asked[record.site].selectors
        if self.v4:
            return not selectors or any(fnmatchcase("_".join([location, *code]), s) for s in selectors)
        return not selectors or any(fnmatchcase(f"{location:2}{code}.D", f"*{s}") for s in selectors)

    def start_in_ring(self, held):
        """After the newest packet that any station names; else by the earliest time; else now."""
        named = {asked.sequence - 1 for asked in self.asked.values() if asked.sequence is not None}
        if found := [index for index, (number, _) in held if number in named]:
            return max(found) + 1
        times_s = [asked.start_s for asked in self.asked.values() if asked.start_s is not None]
        for index, (_, record) in held if times_s else ():
            if record.end_s > min(times_s) and self.selects(record):
                return max(index, held[0][0] + 1)  # the ring's oldest packet is never sent
        return len(self.server.packets)

    def start_of_station(self, held, site, asked):
        """At the number if it is held, by the time if there is one, and else now."""
        for index, (number, record) in held:
            if record.site == site and (number == asked.sequence or asked.start_s is not None):
                return index
        return len(self.server.packets)

    def stream(self):
        server, packets = self.server, self.server.packets
        held = list(enumerate(packets))[server.oldest :]
        if server.kind == "ringserver 2020":
            count = 0
            for site, asked in list(self.asked.items()):
                if (count := count + max(len(asked.selectors), 1)) > MATCHED_SELECTORS:
                    del self.asked[site]
        if server.one_ring:
            starts = dict.fromkeys(self.asked, self.start_in_ring(held))
        else:
            starts = {site: self.start_of_station(held, site, asked) for site, asked in self.asked.items()}
        server.streams += 1
        at = min(starts.values())
        while True:
            for index, (number, record) in enumerate(packets[at:], at):
                at = index + 1
                if not self.selects(record) or index < starts[record.site]:
                    continue
                if not server.one_ring and record.end_s < (self.asked[record.site].start_s or 0):
                    continue  # for SeisComP a time is a filter too
                head = b"SL%06X" % number
                self.client.sendall(
                    self.packet_v4(b"2D", number, record.site, record.raw) if self.v4 else head + record.raw
                )
            if select.select([self.client], [], [], 0.02)[0] and self.read() == ["INFO ID"]:
                self.client.sendall(self.info("ID"))
