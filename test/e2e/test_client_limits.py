"""Idle, slow and endless clients meet a limit, under a memory cap. sctp_cases.py has SCTP's."""

import contextlib
import socket

import pytest

from support import control
from support.ipfix import make_set, message
from support.listener import Listener, check_that_idle_connections_give_way
from support.runner import CAP, wait_for


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_idle_connections_give_way_at_a_limit(weir, cleanup, clock, scheme):
    check_that_idle_connections_give_way(weir, cleanup, clock, scheme)


@pytest.mark.slow
def test_a_sender_of_endless_connections_leaves_room_for_others(weir, cleanup, clock):
    """Each would have Weir keep most of the largest message."""
    rig = Listener(weir, cleanup, clock, "tcp", max_connections=101, max_sender_connections=100)
    unfinished = message(make_set(256, bytes(65000)))[:-1]
    for _ in range(100):
        rig.connect_from(2).socket.sendall(unfinished)
    for _ in range(50):
        rig.expect_refusal(source=("127.0.0.2", 0))
    rig.speak(rig.connect_from(3))
    assert rig.stop(*rig.sent).input["connections_refused"] == 50


@pytest.mark.slow
def test_a_sender_of_endless_handshakes_meets_a_limit_of_its_own(weir, cleanup, clock):
    rig = Listener(weir, cleanup, clock, "tls", max_sender_connections=1)

    def is_turned_away():
        for _ in range(3):
            with contextlib.suppress(OSError):
                sender = rig.connect(source=("127.0.0.2", 0))
                sender.socket.sendall(b"no handshake")
                while sender.socket.recv(100):
                    pass
        return control.ask(weir, "stats")["inputs"]["in"]["connections_refused"]

    wait_for(is_turned_away, "a refusal")
    rig.speak(rig.connect_from(3))
    rig.stop(*rig.sent)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_a_message_or_handshake_that_trickles_in_is_given_up(weir, cleanup, clock, scheme):
    rig = Listener(weir, cleanup, clock, scheme)
    slow, good = rig.connect(), rig.connect_from(2)
    start = b"\x16\3\1\2\0\1\0\1" if rig.tls else message(make_set(256, bytes(100)))[:8]
    slow.socket.sendall(start[:5])
    for octet in start[5:]:
        rig.speak(good)
        slow.socket.sendall(bytes([octet]))
        rig.speak(good)
        clock.advance(4 if rig.tls else 110)
    slow.wait_until_closed()
    rig.speak(good)
    assert rig.stop(*rig.sent).losses == {
        f"inputs.in.{'handshake_failures' if rig.tls else 'broken_connections'}": 1}


@pytest.mark.slow
def test_an_http_request_that_trickles_in_is_given_up(weir, site, cleanup, clock):
    weir.wrapper = [*CAP, *clock.wrapper]
    site.start()
    slow = cleanup.enter_context(socket.create_connection((site.address, site.port), 100))
    for part in (b"GET /metrics HTTP/1.1\r\n", b"Host: ", b"local"):
        slow.sendall(part)
        site.wait_for_metric("healthy", 1)
        clock.advance(11)
    assert slow.recv(1) == b""
