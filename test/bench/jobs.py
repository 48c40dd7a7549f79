"""The jobs of the reference workload, for the benchmark and for the end-to-end tests."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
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
    totals: tuple[str, str] | None = None  # those of another workload and job that it must give


def aggregate(keys: str, timing: str = 'interval = "60s"') -> str:
    return (f'{{ aggregate = {{ keys = [{keys}]; {timing}; '
            'values = ["octetDeltaCount", "packetDeltaCount", "originalFlowsPresent"]; }; }')


_WEB = ('{ select = "protocolIdentifier == 6 and destinationTransportPort in [80, 443] '
        'and sourceIPv4Address in 100.64.0.0/15"; }')
_REGEX = """{ select = "httpRequestHost ~ file('dpi.patterns')"; }"""
_SUBNET_AND_AS = '"sourceIPv4Address/24", "bgpDestinationAsNumber"'
_BY_SUBNET = aggregate(_SUBNET_AND_AS)
_UNTIL_IDLE = aggregate(_SUBNET_AND_AS, 'idle = "60s"')
PAIR = '"sourceIPv4Address", "destinationIPv4Address"'
_BY_PAIR = aggregate(PAIR)
_BY_AS = aggregate('"bgpDestinationAsNumber", "protocolIdentifier"')

RELAY = Job("relay", "isp", "relay", "( )")
NETFLOW9_RELAY = Job("netflow9_relay", "netflow9", RELAY.name, RELAY.steps,
                     totals=("isp", "relay"))

SELECT = Job("select", "isp", "select", f"( {_WEB} )")
AGGREGATE = Job("aggregate", "isp", "aggregate", f"( {_BY_SUBNET} )", aggregates=True)
WIDE = Job("aggregate_wide", "isp", "aggregate_wide", f"( {_BY_PAIR} )", aggregates=True)
REGEX = Job("regex", "dpi", "regex", f"( {_REGEX} )")

# The generator knows the totals of these.
JOBS = (RELAY, SELECT, AGGREGATE, WIDE, REGEX,
        Job("headline", "dpi", "regex", f"( {_REGEX}, {_BY_AS} )", aggregates=True))


def _step(name: str, traffic: str, settings: str, ceiling: str = RELAY.name) -> Job:
    return Job(name, traffic, ceiling, f"( {{ {name} = {{ {settings} }}; }} )")


ANONYMIZE = _step("anonymize", "isp", 'addresses = "cryptopan"; key_file = "secret.key";',
                  "anonymize")
CUSTOMERS = Job("customers_1000", "isp", "customers_10", "", customers=1000)

# Each of these has a check of its own.
STEP_JOBS = (
    ANONYMIZE,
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
    # All flows lie within a minute, so that a minute's timeout joins what an interval does.
    Job("aggregate_timeouts", "isp", RELAY.name, f"( {_UNTIL_IDLE} )", aggregates=True,
        totals=("isp", "aggregate")),
    Job("customers_10", "isp", RELAY.name, "", customers=10),
    CUSTOMERS,
)


def _on(traffic: str, job: Job) -> Job:
    """The same job and records, in other datagrams."""
    return replace(job, name=f"{traffic}_{job.name}", traffic=traffic, ceiling=job.name,
                   totals=(job.traffic, job.name))


def _among_prefixes(name: str, ceiling: str) -> Job:
    return Job(name, "keys_1m", ceiling, f"""( {{ select = "src in file('{name}.list')"; }} )""")


MANY_EXPORTERS = _on("exporters_10000", RELAY)
MANY_KEYS = replace(WIDE, name="keys_10m", traffic="keys_10m", ceiling="keys_1m")

# Each takes one dimension of another job to an extreme.
EXTREME_JOBS = (
    MANY_EXPORTERS,
    _on("exporters_10000", AGGREGATE),
    _on("one_record", RELAY),
    _on("one_record", AGGREGATE),
    _on("layouts_200", RELAY),
    _on("layouts_200", SELECT),
    _on("layouts_200", AGGREGATE),
    replace(WIDE, name="keys_1m", traffic="keys_1m", ceiling=WIDE.name),
    MANY_KEYS,
    Job("patterns_10000", "dpi", REGEX.name, REGEX.steps.replace("dpi.", "many."),
        totals=("dpi", REGEX.name)),
    _among_prefixes("prefixes_1000", SELECT.name),
    _among_prefixes("prefixes_1m", "prefixes_1000"),
)

# A job comes after the one that it is held against, and the two relays come together.
ALL_JOBS = {job.name: job for job in (RELAY, NETFLOW9_RELAY, *JOBS, *STEP_JOBS, *EXTREME_JOBS)}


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


def between(job: Job, source: str, target: str) -> str:
    """A configuration for a job without customers, with these settings for its two ends."""
    return f"""
inputs = ( {{ name = "in"; {source} }} );
outputs = ( {{ name = "out"; url = "file:{target}"; origin = "none"; }} );
pipelines = ( {_pipeline(job.name, "out", job.steps)} );
"""


def on_files(job: Job) -> str:
    return between(job, f'url = "file:{job.traffic}.pcap";', "out.ipfix")


def _output(name: str, port: int, settings: str = "") -> str:
    return f'{{ name = "{name}"; url = "udp://192.0.2.200:{port}"; via = "p0"; {settings} }}'


def _on_port(outputs: Iterable[str], pipelines: Iterable[str]) -> str:
    apart = ",\n"
    return f"""
ports = ( {{ name = "p0"; device = "net_null0"; addresses = ["192.0.2.100/24"];
            neighbors = ( {{ address = "192.0.2.200"; mac = "02:00:00:00:00:c8"; }} ); }} );
inputs = ( {{ name = "in"; url = "udp://192.0.2.100:4739"; via = "p0"; }} );
outputs = ( {apart.join(outputs)} );
pipelines = ( {apart.join(pipelines)} );
"""


def on_a_port(job: Job) -> str:
    routes = [(f"out{n}", FIRST_PORT + n, _select_customer(n, job.customers))
              for n in range(job.customers)] or [("out", 4739, job.steps)]
    return _on_port((_output(name, port) for name, port, _ in routes),
                    (_pipeline(f"to-{name}", name, steps) for name, _, steps in routes))


def on_port_to(outputs: Sequence[str]) -> str:
    """A relay to an output with each of these settings."""
    names = '", "'.join(f"out{n}" for n in range(len(outputs)))
    return _on_port((_output(f"out{n}", FIRST_PORT + n, each) for n, each in enumerate(outputs)),
                    [_pipeline("relay", names, RELAY.steps)])
