"""Steps work in any order, and give the same records on any number of cores."""

import random

import pytest

from support import config, oracles
from support.arrivals import Arrival, Fleet, answer, draw_keys, draw_values, router, values_of
from support.decoder import bag
from support.ipfix import EPOCH

KEYS = ["src", "dst", "sport", "dport", "proto", "ingressInterface"]
LOSSLESS = ["aggregate", "biflow", "correlate", "enrich", "modify", "anonymize"]
ALL = ["select", "sample", "dedup", *LOSSLESS]


def step(kind, before):
    """Aggregates leave in no fixed order, so that no step after them may depend on theirs."""
    counters = ["bytes", "packets"] + ["reverseOctetDeltaCount"] * ("biflow" in before)
    return {kind: {
        "select": "dport != 53 or proto == tcp",
        "sample": {"method": "hash", "one_in": 2} if "aggregate" in before
        else {"take": 2, "skip": 1},
        "aggregate": {"keys": KEYS, "values": counters, "interval": "1h"},
        "biflow": {"window": "3s", "keys": ["ingressInterface"]},
        "dedup": {"window": "4s", **({"winner": ["domain == 2"]} if len(before) % 2 else {})},
        "correlate": {"window": "2s", "ingress": "ingressInterface == 1",
                      "egress": "ingressInterface == 2",
                      "values": ["delay", "difference(packets)"]},
        "enrich": {"file": "sites.csv", "match": "prefix as src",
                   "add": ["site as interfaceDescription"]},
        "modify": {"set": ["observationPointId = 7"], "remove": ["httpRequestHost"]},
        "anonymize": {"addresses": "cryptopan", "key_file": "secret.key"},
    }[kind]}


def shuffled(kinds, seed):
    order = random.Random(seed).sample(kinds, len(kinds))
    return pytest.param([step(kind, order[:at]) for at, kind in enumerate(order)],
                        id="-".join(order))


@pytest.fixture(scope="module")
def fleet():
    rng, arrivals = random.Random(1), []
    known = [keys for keys in (draw_keys(rng) for _ in range(120)) if "sourceTransportPort" in keys]
    for number in range(1000):
        keys = rng.choice(known)
        arrivals.append(Arrival(rng.randrange(12), router(rng.randint(1, 4), rng.randint(1, 2)), {
            **rng.choice([keys, answer(keys)]), **draw_values(rng, number),
            "ingressInterface": rng.randint(1, 2),
            "flowStartMilliseconds": EPOCH * 1000 + rng.randrange(5000)}))
    return Fleet().send_all(arrivals)


@pytest.fixture(autouse=True)
def tables(weir):
    weir.write("sites.csv", "prefix,site\n10.0.0.0/16,ams\n0.0.0.0/1,low\n2001:db8::/48,fra\n")
    weir.write("secret.key", random.Random(0).randbytes(32).hex())


def octets(records):
    return sum(each.get(name, 0) for each in records
               for name in ("octetDeltaCount", "reverseOctetDeltaCount"))


@pytest.mark.parametrize("steps", [shuffled(ALL, seed) for seed in range(8)])
def test_one_core_and_two_agree(weir, fleet, steps):
    """Each run's output is decoded strictly, and its counters are reconciled."""
    def outcome(lcores):
        result = weir.replay(fleet.datagrams, steps, lcores)
        return bag(map(values_of, result.file().flows)), result.counters["pipelines"]

    one, two = outcome(None), outcome(2)
    assert one[0].total() > 20
    assert one == two


@pytest.mark.parametrize("steps", [shuffled(LOSSLESS, seed) for seed in range(3)])
def test_steps_that_drop_nothing_conserve_octets_on_the_dpdk_path(weir, fleet, steps):
    out = weir.bench(config.on_port(steps), fleet.datagrams, 2).sent()
    assert octets(map(values_of, out.flows)) == octets(each.flow for each in fleet.arrivals)


@pytest.mark.parametrize("steps", [shuffled(ALL, seed) for seed in (10, 11)])
def test_a_chain_of_pipelines_equals_one_pipeline(weir, fleet, steps):
    whole = weir.replay(fleet.datagrams, steps).file()
    names = ["in", *(f"part{n}" for n in range(len(steps)))]
    parts = [config.pipeline(name, [source], steps=[each])
             for source, name, each in zip(names, names[1:], steps)]
    parts[-1]["to"] = ["out"]
    chained = weir.run(config.simple(pipelines=parts[::-1]), 2).file()
    assert whole.flows and bag(chained.flows) == bag(whole.flows)


def test_tshark_reads_what_all_steps_made(weir, fleet):
    order = [kind for kind in ALL if kind != "aggregate"]
    out = weir.replay(fleet.datagrams, [step(kind, ()) for kind in order]).file()
    found = oracles.tshark(weir.directory / "out.ipfix", "cflow.octets", "_ws.expert.message")
    assert found["_ws.expert.message"] == []
    assert sum(map(int, found["cflow.octets"])) == octets(map(values_of, out.flows)) > 0
