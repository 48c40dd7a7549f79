"""A router that goes on sending, whatever becomes of Weir."""

import threading
import time

from .ipfix import Exporter, Template

NUMBERED = Template(256, "flowId", "ingressInterface", "octetDeltaCount", "packetDeltaCount")
WITH_TOTALS = Template(256, "flowId", "ingressInterface", "octetTotalCount", "packetDeltaCount")
CUSTOMERS = 4


def numbered(first, count):
    return [(n, n % CUSTOMERS, n, 1) for n in range(first, first + count)]


class SteadyRouter:
    """It sends its template once, unless it `repeats` it. Each record's octets are its number."""

    def __init__(self, cleanup, send, pause=0.002, records=4, repeats=False, template=NUMBERED):
        self.times = []  # at which each record was sent
        self._send, self._pause, self._records, self._repeats = send, pause, records, repeats
        self._exporter, self._template = Exporter(), template
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        cleanup.callback(self.stop)

    @property
    def sent(self):
        return len(self.times)

    def stop(self):
        self._is_over.set()
        self._thread.join()
        return self.sent

    def _run(self):
        while not self._is_over.wait(self._pause):
            if self._repeats:
                self._exporter.defined.clear()
            records = numbered(self.sent, self._records)
            self._send(self._exporter.send(self._template, *records, time=time.time()).payload)
            self.times += [time.monotonic()] * self._records
