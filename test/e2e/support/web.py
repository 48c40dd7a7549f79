"""A live Weir with its HTTP server, and exporters on loopback addresses of their own."""

import http.client
import json
import socket
import time

from prometheus_client.parser import text_string_to_metric_families

from . import config, live
from .ipfix import Exporter
from .runner import PATIENCE
from .traffic import SMALL, small


def free_tcp_port():
    while True:
        port = live.free_endpoint("127.0.0.1")[1]
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
                return port
            except OSError:
                continue


class Metrics:
    """One scrape, as Prometheus's own client reads it."""

    def __init__(self, text):
        self.text = text
        self.samples = {(each.name, frozenset(each.labels.items())): each.value
                        for family in text_string_to_metric_families(text)
                        for each in family.samples}

    def __call__(self, name, **labels):
        return self.samples.get((f"weir_{name}", frozenset(labels.items())))

    def by(self, name, *labels):
        """The samples of a metric that are not 0, by the values of these labels."""
        return {tuple(dict(key)[label] for label in labels): value
                for (each, key), value in self.samples.items() if each == f"weir_{name}" and value}


class Router(Exporter):
    """Sends from an address in 127.0.0.0/8."""

    def __init__(self, sender, target, domain):
        super().__init__(domain=domain)
        self.sender, self.target = sender, target

    def send_sets(self, *sets, records=0, time=None):
        self.sender.sendto(super().send_sets(*sets, records=records, time=time).payload,
                           self.target)

    def flows(self, count, skipped=0, skew=0):
        """Its sequence number first leaps by `skipped`."""
        self.sequence += skipped
        self.send(SMALL, *small(*range(1, count + 1)), time=time.time() + skew)


class Site:
    """`settings` may be changed until `start`."""

    def __init__(self, weir, cleanup):
        self.weir, self.cleanup = weir, cleanup
        self.address, self.port = "127.0.0.1", free_tcp_port()
        self.input = live.free_endpoint("127.0.0.1")
        self.settings = config.simple(live.url(self.input),
                                      http={"listen": f"127.0.0.1:{self.port}"})
        self.running = None

    @property
    def url(self):
        return f"http://{self.address}:{self.port}/"

    def start(self, lcores=None):
        self.running = self.weir.start(self.settings, lcores)
        return self

    def router(self, number=1, domain=1):
        sender = self.cleanup.enter_context(live.udp_socket(f"127.0.1.{number}"))
        return Router(sender, self.input, domain)

    def request(self, path, method="GET", body=None, **headers):
        """The response, with its body as `text`."""
        connection = http.client.HTTPConnection(self.address, self.port, timeout=PATIENCE)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def json(self, path):
        return json.loads(self.request(path).text)

    def scrape(self):
        response = self.request("/metrics")
        assert response.status == 200
        return Metrics(response.text)

    def scrape_until(self, condition, what):
        scrapes = []

        def is_met():
            time.sleep(0.02)
            scrapes[:] = [self.scrape()]
            return condition(scrapes[0])

        self.running.wait_until(is_met, what)
        return scrapes[0]

    def wait_for_metric(self, name, value, **labels):
        return self.scrape_until(lambda metrics: metrics(name, **labels) == value,
                                 f"{name} {labels} to be {value}")

    def open_sessions(self, count, first=0, skew=0):
        """As many domains of one router, a few at a time so that the socket loses none."""
        router = self.router(200)
        for domain in range(first, first + count):
            router.domain, router.sequence, router.defined = domain + 1, 0, {}
            router.flows(1, skew=skew)
            if domain % 2000 == 1999 or domain == first + count - 1:
                self.wait_for_metric("input_sessions_total", domain + 1,
                                     input=self.settings["inputs"][0]["name"])
