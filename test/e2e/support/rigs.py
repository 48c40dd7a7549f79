"""Running Weirs with one link under test, and UDP at the other end."""

import ssl

from . import config, sctp
from .connections import connect, url
from .loop import Loop


class Inbound:
    """A running Weir with the input under test, which it relays to a UDP collector."""

    def __init__(self, weir, cleanup, scheme, endpoint, lcores=None, **input):
        self.cleanup, self.scheme, self.endpoint = cleanup, scheme, endpoint
        self.collector = Loop(cleanup).collector
        self.running = weir.start(config.simple(
            url(scheme, endpoint), self.collector.url, input=input,
            output={"flush": "2ms", **({"allow_cleartext": True} if "tls" in input else {})}),
            lcores)

    def connect(self, tls=None, source=None):
        if self.scheme == "sctp":
            return sctp.Sender(self.cleanup, self.endpoint, source and source[0])
        return connect(self.cleanup, self.endpoint, tls, source)

    def expect_refusal(self, tls=None, source=None):
        """Offers a record, and waits to be thrown out. Returns the error, if there is one."""
        try:
            sender = self.connect(tls, source)
            sender.send_small(100)
        except (ConnectionError, ssl.SSLError) as error:
            return error
        return sender.wait_until_closed()

    def wait_for_flows(self, count):
        return self.collector.wait_for_flows(count)

    def stop(self, *octets):
        """The collector must get just the records of these sizes, in this order."""
        self.wait_for_flows(len(octets))
        result = self.running.stop()
        assert result.confirm(self.collector.drain()).column("octetDeltaCount") == list(octets)
        return result


class Outbound:
    """A running Weir with the output under test, which it feeds from UDP. None is the default."""

    def __init__(self, weir, cleanup, target, lcores=None, **output):
        self.loop = Loop(cleanup)
        output = {"url": target, "reconnect": "20ms", **output}
        settings = self.loop.settings(**{name: value for name, value in output.items()
                                         if value is not None})
        self.witness = self.loop.add_witness(settings)
        self.running = weir.start(settings, lcores)
        self.stop = self.running.stop

    def send_small(self, *octets):
        """Returns when Weir has taken them in."""
        expected = len(self.witness.drain().flows) + len(octets)
        self.loop.send_small(*octets)
        self.witness.wait_for_flows(expected)
