"""The jobs of the reference workload, for the benchmark and for the end-to-end tests."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, collapse_addresses

SUBNETS = 1024  # of each IP version, which hold the workload's source addresses
FIRST_PORT = 10_000  # of the customers' collectors


@dataclass(frozen=True)
class Job:
    name: str
    traffic: str  # the kind of workload: isp or dpi, or one that is derived from isp
    ceiling: str  # the line of the ceiling's output, or the job, that it is held against
    steps: str  # as in a configuration file
    aggregates: bool = False
    customers: int = 0  # instead of steps: so many pipelines, each with its own output


def _aggregate(keys: str, timing: str = 'interval = "60s"') -> str:
    return (f'{{ aggregate = {{ keys = [{keys}]; {timing}; '
            'values = ["octetDeltaCount", "packetDeltaCount", "originalFlowsPresent"]; }; }')


_WEB = ('{ select = "protocolIdentifier == 6 and destinationTransportPort in [80, 443] '
        'and sourceIPv4Address in 100.64.0.0/15"; }')
_REGEX = """{ select = "httpRequestHost ~ file('dpi.patterns')"; }"""
_SUBNET_AND_AS = '"sourceIPv4Address/24", "bgpDestinationAsNumber"'
_BY_SUBNET = _aggregate(_SUBNET_AND_AS)
_UNTIL_IDLE = _aggregate(_SUBNET_AND_AS, 'idle = "60s"')
_BY_PAIR = _aggregate('"sourceIPv4Address", "destinationIPv4Address"')
_BY_AS = _aggregate('"bgpDestinationAsNumber", "protocolIdentifier"')

RELAY = Job("relay", "isp", "relay", "( )")
NETFLOW9_RELAY = Job("netflow9_relay", "netflow9", RELAY.name, RELAY.steps)

# The generator knows the totals of these.
JOBS = (
    RELAY,
    Job("select", "isp", "select", f"( {_WEB} )"),
    Job("aggregate", "isp", "aggregate", f"( {_BY_SUBNET} )", aggregates=True),
    Job("aggregate_wide", "isp", "aggregate_wide", f"( {_BY_PAIR} )", aggregates=True),
    Job("regex", "dpi", "regex", f"( {_REGEX} )"),
    Job("headline", "dpi", "regex", f"( {_REGEX}, {_BY_AS} )", aggregates=True),
)


def _step(name: str, traffic: str, settings: str, ceiling: str = RELAY.name) -> Job:
    return Job(name, traffic, ceiling, f"( {{ {name} = {{ {settings} }}; }} )")


# Each of these has a check of its own.
STEP_JOBS = (
    _step("anonymize", "isp", 'addresses = "cryptopan"; key_file = "secret.key";', "anonymize"),
    _step("sample", "isp", "one_in = 100;"),
    _step("biflow", "answered", ""),
    _step("dedup", "seen_twice", ""),
    _step("correlate", "seen_twice",
          'ingress = "exporter in 198.51.100.0/25"; egress = "exporter in 198.51.100.128/25"; '
          'values = ["delay", "difference(bytes)"];'),
    _step("enrich", "isp",
          'file = "routes.csv"; match = "prefix as src"; add = ["asn as bgpSourceAsNumber"];'),
    _step("modify", "isp",
          'rename = ["vlanId as dot1qVlanId"]; set = ["observationPointId = 7"]; '
          'remove = ["minimumTTL", "maximumTTL"];'),
    Job("aggregate_timeouts", "isp", RELAY.name, f"( {_UNTIL_IDLE} )", aggregates=True),
    Job("customers_10", "isp", RELAY.name, "", customers=10),
    Job("customers_1000", "isp", "customers_10", "", customers=1000),
)

# A job comes after the one that it is held against, and the two relays come together.
ALL_JOBS = {job.name: job for job in (RELAY, NETFLOW9_RELAY, *JOBS, *STEP_JOBS)}


def subnet(number: int) -> tuple[IPv4Network, IPv6Network]:
    return (IPv4Network((0x64400000 | number << 8, 24)),
            IPv6Network((0x20010DB8 << 96 | number << 80, 48)))


def subnets_of(customer: int, customers: int) -> range:
    return range(SUBNETS * customer // customers, SUBNETS * (customer + 1) // customers)


def _select_customer(customer: int, customers: int) -> str:
    own = [subnet(number) for number in subnets_of(customer, customers)]
    prefixes = [*map(str, collapse_addresses(v4 for v4, _ in own)),
                *map(str, collapse_addresses(v6 for _, v6 in own))]
    return f'( {{ select = "src in [{", ".join(prefixes)}]"; }} )'


def _pipeline(name: str, output: str, steps: str) -> str:
    return f'{{ name = "{name}"; from = ["in"]; to = ["{output}"]; steps = {steps}; }}'


def on_files(job: Job) -> str:
    """A configuration, for a job without customers."""
    return f"""
inputs = ( {{ name = "in"; url = "file:{job.traffic}.pcap"; }} );
outputs = ( {{ name = "out"; url = "file:out.ipfix"; origin = "none"; }} );
pipelines = ( {_pipeline(job.name, "out", job.steps)} );
"""


def on_a_port(job: Job) -> str:
    routes = [(f"out{n}", FIRST_PORT + n, _select_customer(n, job.customers))
              for n in range(job.customers)] or [("out", 4739, job.steps)]
    outputs = ",\n".join(f'{{ name = "{name}"; url = "udp://192.0.2.200:{port}"; via = "p0"; }}'
                         for name, port, _ in routes)
    pipelines = ",\n".join(_pipeline(f"to-{name}", name, steps) for name, _, steps in routes)
    return f"""
ports = ( {{ name = "p0"; device = "net_null0"; addresses = ["192.0.2.100/24"];
            neighbors = ( {{ address = "192.0.2.200"; mac = "02:00:00:00:00:c8"; }} ); }} );
inputs = ( {{ name = "in"; url = "udp://192.0.2.100:4739"; via = "p0"; }} );
outputs = ( {outputs} );
pipelines = ( {pipelines} );
"""
