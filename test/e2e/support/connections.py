"""The test's own ends of TCP and TLS connections."""

import contextlib
import select
import socket
import ssl
import struct
import threading
import time

import pytest

from .decoder import Stream, split_sets
from .ipfix import Exporter
from .runner import PATIENCE, wait_for
from .traffic import SMALL, small

ADDRESSES = ["127.0.0.1", "::1"]


def url(scheme, endpoint):
    host, port = endpoint[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def bound(address, port=0, protocol=0):
    """Until it listens, it only keeps its port from other tests: a server can still take it."""
    try:
        made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET,
                             socket.SOCK_STREAM, protocol)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind((address, port))
    except OSError:
        if address == "::1" and not port and not protocol:
            pytest.skip("loopback has no address ::1")
        raise
    return made


def reserve(cleanup, address="127.0.0.1"):
    return cleanup.enter_context(bound(address)).getsockname()[:2]


def counted(counters, *names):
    """Those of the named counters that are not 0."""
    return {name: counters[name] for name in names if counters[name]}


def connections_of(result):
    return counted(result.input, "connections", "connections_refused", "handshake_failures",
                   "broken_connections")


class Sender:
    """An exporter on a socket that is connected."""

    def __init__(self, connected):
        self.socket = connected
        self.origin = connected.getsockname()[:2]
        self.exporter = Exporter()

    def send(self, *datagrams):
        self.socket.sendall(b"".join(each.payload for each in datagrams))

    def send_small(self, *octets):
        self.send(self.exporter.send(SMALL, *small(*octets)))

    def wait_until_closed(self):
        """Returns the error with which Weir ended the connection, if any."""
        try:
            assert self.socket.recv(1) == b"", "a collector sends nothing"
        except (ConnectionError, ssl.SSLError) as error:
            return error
        return None

    def finish(self):
        """Closes in good order, and waits until Weir has too."""
        self.socket.shutdown(socket.SHUT_WR)
        assert self.wait_until_closed() is None
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()


def connect(cleanup, endpoint, tls=None, source=None):
    """The source is an address and a port."""
    made = cleanup.enter_context(
        bound(*source or ("::1" if ":" in endpoint[0] else "127.0.0.1", 0)))
    made.settimeout(PATIENCE)
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    made.connect(endpoint)
    if tls:
        made = cleanup.enter_context(tls.wrap_socket(made, server_hostname=endpoint[0]))
    return Sender(made)


class Reader:
    """Decodes a row of octets as it grows."""

    def __init__(self):
        self.octets = bytearray()
        self.withdrawn = []  # each domain and template id
        self._stream, self._at = Stream(), 0

    @property
    def stream(self):
        while len(self.octets) - self._at >= 16:
            size = int.from_bytes(self.octets[self._at + 2:self._at + 4], "big")
            payload = bytes(self.octets[self._at:self._at + size])
            if len(payload) < size:
                break
            self._stream.feed(payload)
            self.withdrawn += withdrawals_in(payload)
            self._at += size
        return self._stream

    def whole(self):
        stream = self.stream
        assert self._at == len(self.octets), "it ends within a message"
        return stream


def withdrawals_in(payload):
    """Of sets that hold nothing else."""
    domain = int.from_bytes(payload[12:16], "big")
    return [(domain, template_id)
            for set_id, body in split_sets(payload[16:]) if set_id < 4 and body[2:4] == b"\0\0"
            for template_id, count in struct.iter_unpack("!HH", body) if count == 0]


class Connection(Reader):
    def __init__(self, accepted):
        super().__init__()
        self.socket = accepted
        self.ended = False
        self.error = None

    def read(self):
        """False at the end."""
        octets = self.socket.recv(1 << 16)
        self.octets += octets
        return bool(octets)

    def hang_up(self):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)


class Server:
    """A collector that reads in the background. It refuses connections until it is opened."""

    connection_type = Connection

    def __init__(self, listener, tls=None):
        self.socket = listener
        self.endpoint = listener.getsockname()[:2]
        self.tls = tls
        self.hesitation = 0  # seconds that each step of a handshake takes
        self.connections = []
        self.failures = []  # of handshakes
        self._threads = []
        self._closed, self._closer = socket.socketpair()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closer.close()
        for each in self.connections:
            each.hang_up()
        for thread in self._threads:
            thread.join(PATIENCE)
        self._closed.close()
        self.socket.close()

    @property
    def url(self):
        return url("tls" if self.tls else "tcp", self.endpoint)

    def open(self):
        self.socket.listen()
        self._in_background(self._accept)
        return self

    def drain(self):
        """What the first connection has brought so far."""
        return self.connections[0].stream if self.connections else Stream()

    def wait_until(self, condition, what, connection=0):
        wait_for(lambda: self.connections[connection:]
                 and condition(self.connections[connection].stream), what)
        return self.connections[connection].stream

    def wait_for_flows(self, count, connection=0):
        return self.wait_until(
            lambda stream: len(stream.flows) >= count, f"{count} records", connection)

    def wait_for_end(self, connection=0):
        """All that came on a connection, which must have ended in good order."""
        wait_for(lambda: self.connections[connection:] and self.connections[connection].ended,
                 "the connection to end")
        assert self.connections[connection].error is None
        return self.connections[connection].whole()

    def _in_background(self, function, *arguments):
        thread = threading.Thread(target=function, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _accept(self):
        while self._wait_to_read(self.socket):
            self._in_background(self._serve, self.socket.accept()[0])

    def _wait_to_read(self, source):
        """False once the test is over."""
        return self._closed not in select.select([source, self._closed], [], [])[0]

    def _serve(self, accepted):
        try:
            connection = self.connection_type(self._secure(accepted) if self.tls else accepted)
        except OSError as error:
            self.failures.append(error)
            return
        self.connections.append(connection)
        if self._closer.fileno() < 0:
            connection.hang_up()
        with connection.socket:
            try:
                while connection.read():
                    pass
            except OSError as error:
                connection.error = error
        connection.ended = True

    def _secure(self, accepted):
        secured = self.tls.wrap_socket(
            accepted, server_side=True, do_handshake_on_connect=False, suppress_ragged_eofs=False)
        secured.setblocking(False)
        while True:
            try:
                secured.do_handshake()
                secured.setblocking(True)
                return secured
            except ssl.SSLWantReadError:
                if not self._wait_to_read(secured):
                    secured.close()
                    raise
                time.sleep(self.hesitation)
            except OSError:
                secured.close()
                raise


def serve(cleanup, address="127.0.0.1", tls=None):
    return cleanup.enter_context(Server(bound(address), tls)).open()
