"""An input that takes connections, for trying its limits."""

from . import certificates, sctp
from .connections import connections_of, reserve
from .rigs import Inbound
from .runner import CAP


class Listener(Inbound):
    """It runs under a memory cap, on a clock that the test puts forward."""

    def __init__(self, weir, cleanup, clock, scheme, **input):
        weir.wrapper = [*CAP, *clock.wrapper]
        self.tls = certificates.client() if scheme == "tls" else None
        endpoint = sctp.free_endpoint("127.0.0.1") if scheme == "sctp" else reserve(cleanup)
        super().__init__(weir, cleanup, scheme, endpoint, **input,
                         **{"tls": certificates.settings()} if self.tls else {})
        self.sent = []

    def connect_from(self, host):
        return self.connect(self.tls, (f"127.0.0.{host}", 0))

    def speak(self, sender):
        self.sent.append(len(self.sent))
        sender.send_small(self.sent[-1])
        self.wait_for_flows(len(self.sent))
        return sender


def check_that_idle_connections_give_way(weir, cleanup, clock, scheme):
    rig = Listener(weir, cleanup, clock, scheme, max_connections=4, max_sender_connections=2)
    mute = rig.connect_from(2)
    quiet, abandoned, recent = (rig.speak(rig.connect_from(host)) for host in (3, 4, 4))
    rig.expect_refusal(rig.tls, ("127.0.0.4", 0))
    rig.expect_refusal(rig.tls, ("127.0.0.5", 0))

    clock.advance(61)
    rig.speak(recent)
    rig.speak(rig.connect_from(4))
    abandoned.wait_until_closed()
    rig.speak(rig.connect_from(5))
    mute.wait_until_closed()
    rig.expect_refusal(rig.tls, ("127.0.0.6", 0))
    rig.speak(quiet)

    result = rig.stop(*rig.sent)
    assert connections_of(result) == {"connections": 6, "connections_refused": 3}
    assert result.input["connections_evicted"] == 2
    assert "max_sender_connections" in result.stderr
