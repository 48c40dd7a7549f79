"""The records of flows whose counters repeat themselves. Each carries 1,100 octets in all."""

from .ipfix import EPOCH

UPDATE, TEARDOWN = 5, 2
FLOWS = {
    "total counter": [{"sourceIPv4Address": "10.0.0.1", "flowStartSeconds": EPOCH,
                       "flowEndSeconds": EPOCH + n, "octetTotalCount": octets}
                      for n, octets in enumerate((600, 1000, 1100))],
    "firewall": [{"sourceIPv4Address": "10.0.0.1", "flowId": 1, "firewallEvent": event,
                  "initiatorOctets": octets}
                 for event, octets in ((UPDATE, 600), (UPDATE, 400), (TEARDOWN, 1100))]}
