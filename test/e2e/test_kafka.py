"""Kafka outputs and settings, against librdkafka's mock cluster. kcat reads what was written."""

import ctypes
import json
import re
import time

import pytest

from support import capture, config, control, live, sampled
from support.connections import connect, reserve, serve, url
from support.decoder import bag
from support.ipfix import EPOCH, Exporter, Template
from support.kafka import PARTITIONS, START_SOON, Cluster
from support.runner import wait_for
from support.traffic import SMALL, random_traffic, small
from support.varied import column, grouped, varied_traffic
from support.wrapped import launch

LEAF = Template(300, "bgpSourceAsNumber")
SECRET = "hunter2"
UNKNOWN_TOPIC, REQUEST_TIMED_OUT, NOT_ENOUGH_REPLICAS, INVALID_RECORD = 3, 7, 19, 87
MESSAGE_TOO_LARGE = 10


@pytest.fixture
def cluster(cleanup, tmp_path):
    return Cluster(cleanup, tmp_path)


def publish(weir, cluster, traffic, steps=(), lcores=None, **output):
    result = weir.replay(traffic, steps, lcores, target=cluster.url,
                         output={"kafka": START_SOON, **output})
    assert result.losses == {}
    return result, cluster.messages()


def flows_of(message, form="ipfix"):
    if form == "ipfix":
        return message.alone().flows
    assert b"\n" not in message.value
    return [each for each in [json.loads(message.value)] if "@options" not in each]


def octets_in(cluster):
    return [flow["octetDeltaCount"] for each in cluster.messages() for flow in flows_of(each)]


def is_a_function(pairs):
    pairs = set(pairs)
    return len(dict(pairs)) == len(pairs)


def test_a_sequence_runs_on_when_its_exporter_reconnects(weir, cluster, cleanup):
    endpoint = reserve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), cluster.url,
                                       output={"flush": "2ms", "kafka": START_SOON}))
    for number in range(3):
        sender = connect(cleanup, endpoint)
        sender.send_small(number)
        sender.finish()
        wait_for(lambda: number in octets_in(cluster) and not control.ask(weir, "exporters"),
                 "the session to end")
    assert running.stop().losses == {}
    messages = cluster.messages()
    sizes = [len(each.alone().messages[0].records) for each in messages]
    assert [int.from_bytes(each.value[8:12]) for each in messages] == [
        sum(sizes[:at]) for at in range(len(messages))]


def test_a_message_has_only_the_latest_origin(weir, cluster):
    exporter = Exporter()
    weir.replay([sampled.flow(exporter, n, exporterIPv4Address=f"10.0.0.{n}") for n in (1, 2, 3)],
                target=cluster.url, input={"trust_origin": "fields"}, output={"kafka": START_SOON})
    assert {flow["flowId"]: [each["originalExporterIPv4Address"] for each in alone.origins]
            for alone in (each.alone() for each in cluster.messages())
            for flow in alone.flows} == {n: [f"10.0.0.{n}"] for n in (1, 2, 3)}


@pytest.mark.parametrize("form", ["ipfix", "json"])
def test_an_exporters_records_stay_in_order_under_its_address(weir, cluster, form, lcores):
    traffic, flows = varied_traffic(1)
    result, messages = publish(weir, cluster, traffic, lcores=lcores, format=form)
    found = [(each.key, flow["flowId"]) for each in messages for flow in flows_of(each, form)]
    assert sorted(found) == sorted((each.source[0], each["flowId"]) for each in flows)
    for numbers in grouped((n for _, n in found), lambda n: flows[n].source).values():
        assert numbers == sorted(numbers)
    assert is_a_function((each.key, each.partition) for each in messages)
    assert len({each.partition for each in messages}) > 1
    assert result.output["records"] == len(flows)


def test_values_are_bounded_and_tell_their_origin(weir, cluster):
    traffic, flows = random_traffic(4000, exporters=[Exporter(domain=0), Exporter(domain=5)])
    _, messages = publish(weir, cluster, traffic)
    streams = [each.alone() for each in messages]
    assert bag(flow for each in streams for flow in each.flows) == bag(flows)
    assert {each.origin_of(flow) for each in streams for flow in each.flows} == {
        ("198.51.100.1", 50000, 0), ("198.51.100.1", 50000, 5)}
    assert 16 * 1024 < max(len(each.value) for each in messages) < 36 * 1024


@pytest.mark.parametrize("output", [{}, {"by": ["flowId"]}], ids=["by exporter", "by fields"])
def test_each_value_has_the_options_and_templates_that_its_flows_need(weir, cluster, output):
    exporter = Exporter()
    standing = [
        {"observationDomainId": 1, "samplingInterval": 64},
        {"meteringProcessId": 1, "systemInitTimeMilliseconds": EPOCH * 1000},
        {"commonPropertiesId": 1, "vlanId": 7},
        {"privateEnterpriseNumber": 9, "informationElementId": 1, "informationElementDataType": 2}]
    traffic = [exporter.send_values(400 + n, each, 1 + (n == 3)) for n, each in enumerate(standing)]
    traffic += [exporter.send(LEAF)] + [exporter.send_values(
        256, {"flowId": n, "commonPropertiesId": 1, "9/1": b"\0\1",
              "subTemplateList": LEAF.sub_list((n,))}, time=EPOCH + n) for n in range(1, 9)]
    _, messages = publish(weir, cluster, traffic, **output)
    streams = [each.alone() for each in messages if flows_of(each)]
    assert sorted(n for each in streams for n in each.column("flowId")) == list(range(1, 9))
    assert len(streams) > 4
    for stream in streams:
        assert bag(stream.options) == bag(standing)
        for flow in stream.flows:
            assert stream.origin_of(flow) == ("198.51.100.1", 50000, 1)
            assert flow.nested("subTemplateList")[0]["bgpSourceAsNumber"] == flow["flowId"]


def test_each_value_has_the_rate_of_its_time(weir, cluster):
    exporter, traffic = Exporter(), []
    for n in range(1, 4):
        traffic += [sampled.domain_rate(exporter, 10 * n), sampled.flow(exporter, n)]
    _, messages = publish(weir, cluster, traffic)
    found = {}
    for each in messages:
        found |= sampled.rates(weir, each.value)
    assert found == {1: 10, 2: 20, 3: 30}


@pytest.mark.parametrize("form", ["ipfix", "json"])
def test_without_an_exporter_the_key_is_the_domain(weir, cluster, form):
    _, messages = publish(weir, cluster, Exporter(domain=77).send(SMALL, *small(1)).payload,
                          format=form)
    assert [each.key for each in messages if flows_of(each, form)] == ["77"]


@pytest.mark.parametrize("form, output, pattern", [
    ("ipfix", {}, r"\d|1[0-5]"), ("ipfix", {"buckets": 3}, "[0-2]"), ("json", {}, "[0-9a-f]{16}")])
def test_equal_fields_have_one_key_whoever_sends_them(weir, cluster, form, output, pattern):
    """Two Weirs write, and the templates differ in the order and the lengths of their fields."""
    count = 0
    for seed, lcores in ((1, None), (2, 2)):
        traffic, flows = varied_traffic(seed, rounds=10)
        _, messages = publish(weir, cluster, traffic, lcores=lcores, format=form,
                              by=["dst", "proto"], **output)
        count += len(flows)
    keys = [((*column([flow], "destinationIPv4Address", "destinationIPv6Address"),
              flow["protocolIdentifier"]), each.key)
            for each in messages for flow in flows_of(each, form)]
    assert len(keys) == count and is_a_function(keys)
    assert all(re.fullmatch(pattern, key) for _, key in keys)
    assert len({key for _, key in keys}) >= output.get("buckets", 10)
    assert is_a_function((each.key, each.partition) for each in messages)
    if form == "ipfix":
        assert all(each.partition == int(each.key) % PARTITIONS for each in messages)


@pytest.mark.parametrize("form, key", [("ipfix", "0"), ("json", "198.51.100.1")])
def test_the_key_of_other_options_records(weir, cluster, form, key):
    exporter = Exporter()
    traffic = [sampled.options(exporter, ingressInterface=1, interfaceName="uplink")]
    traffic += [sampled.flow(exporter, n) for n in range(20)]
    _, messages = publish(weir, cluster, traffic, format=form, by=["flowId"])
    assert [each.key for each in messages if b"uplink" in each.value] == [key]


def test_json_values_are_the_lines_of_a_file(weir, cluster):
    traffic, _ = varied_traffic(1, rounds=5)
    _, messages = publish(weir, cluster, traffic, format="json", export_time="original")
    weir.replay(traffic, target="file:out.json",
                output={"format": "json", "export_time": "original"})
    assert sorted(each.value for each in messages) == sorted(
        (weir.directory / "out.json").read_bytes().splitlines())


def one_each_second(count):
    exporter = Exporter()
    return [exporter.send(SMALL, *small(n), time=EPOCH + n) for n in range(count)]


def test_retries_keep_the_order_and_repeat_nothing(weir, cluster):
    """Unlike a broker, the mock takes a batch that overtakes a failed one. So none may."""
    cluster.answer_producers_with(0, NOT_ENOUGH_REPLICAS, REQUEST_TIMED_OUT)
    publish(weir, cluster, one_each_second(20),
            kafka=[*START_SOON, "batch.num.messages=2", "max.in.flight=1"])
    assert octets_in(cluster) == list(range(20))


def test_a_message_that_is_refused_for_good_is_counted(weir, cluster):
    cluster.answer_producers_with(INVALID_RECORD)
    result = weir.replay(one_each_second(5), target=cluster.url, output={
        "origin": "none", "kafka": [*START_SOON, "batch.num.messages=1", "max.in.flight=1"]})
    assert octets_in(cluster) == [1, 2, 3, 4]
    assert result.losses["outputs.out.dropped_records"] == 1


def test_what_is_refused_for_good_is_in_the_reliability_statistics(weir, loop, cluster):
    cluster.answer_producers_with(INVALID_RECORD)
    running, witness = start_relay(weir, loop, cluster)
    send_through(loop, witness, [42])
    running.wait_until(lambda: control.ask(weir, "stats")["outputs"]["out"]["dropped_records"],
                       "the refusal")
    running.stop()
    assert [(report["notSentFlowTotalCount"], report["notSentOctetTotalCount"])
            for each in cluster.messages() for report in each.alone().reports
            if "notSentFlowTotalCount" in report] == [(1, 42)]


def test_records_for_a_deleted_topic_are_accounted_for(weir, loop, cluster, monkeypatch):
    """The pauses let librdkafka learn of the refusal while it has no message under way."""
    monkeypatch.setenv("MALLOC_CONF", "junk:free")  # so that freeing twice shows within librdkafka
    running, witness = start_relay(weir, loop, cluster,
                                   kafka=["topic.metadata.propagation.max.ms=0"])
    send_through(loop, witness, [0])
    running.wait_until(lambda: octets_in(cluster) == [0], "the first record")
    cluster.refuse_topic(UNKNOWN_TOPIC)
    sent = [0]

    def is_refused():
        sent.append(len(sent))
        send_through(loop, witness, sent[-1:])
        time.sleep(0.1)
        return "Unknown topic" in running.log

    running.wait_until(is_refused, "the refusal")
    result = running.stop()
    cluster.refuse_topic(0)
    assert octets_in(cluster) == sent[:result.output["records"]]
    assert result.output["records"] + result.losses["outputs.out.dropped_records"] == len(sent)


def start_relay(weir, loop, cluster, linger="1m", kafka=(), **rest):
    output = {"kafka": [*START_SOON, *kafka], "flush": "2ms", "linger": linger}
    settings = config.simple(live.url(loop.input), cluster.url, output=output, **rest)
    witness = loop.add_witness(settings)
    return weir.start(settings), witness


def send_through(loop, witness, numbers):
    for n in numbers:
        expected = len(witness.drain().flows) + 1
        loop.send_small(n)
        witness.wait_for_flows(expected)


def test_the_queue_bridges_an_outage_that_holds_up_no_other_output(weir, loop, cluster):
    running, witness = start_relay(weir, loop, cluster)
    send_through(loop, witness, range(5))
    running.wait_until(lambda: len(octets_in(cluster)) == 5, "the first records")
    cluster.go_down()
    send_through(loop, witness, range(5, 20))
    cluster.come_back()
    running.wait_until(lambda: len(octets_in(cluster)) >= 20, "the other records")
    result = running.stop()
    assert octets_in(cluster) == list(range(20))
    assert (result.output["records"], result.losses) == (20, {})


def test_the_spool_bridges_an_outage_and_a_restart(weir, loop, cluster):
    cluster.go_down()
    running, witness = start_relay(weir, loop, cluster, linger="50ms", state_dir="state")
    send_through(loop, witness, range(10))
    result = running.stop()
    assert (result.output["left_records"], result.losses) == (10, {})

    running, witness = start_relay(weir, loop, cluster, state_dir="state")
    send_through(loop, witness, range(10, 15))
    cluster.come_back()
    running.wait_until(lambda: len(octets_in(cluster)) >= 15, "all records")
    result = running.stop()
    assert octets_in(cluster) == list(range(15))
    assert {each.key for each in cluster.messages()} == {"127.0.0.1"}
    assert (result.output["recovered_records"], result.output["left_records"]) == (10, 0)


def test_without_a_spool_what_is_left_counts_as_dropped(weir, loop, cluster):
    cluster.go_down()
    running, witness = start_relay(weir, loop, cluster, linger="50ms")
    send_through(loop, witness, range(3))
    result = running.stop()
    assert (result.output["records"], result.losses["outputs.out.dropped_records"]) == (0, 3)


def with_kafka(side, broker, path="/flows", **settings):
    link = url("kafka", broker) + path
    return (config.simple(source=link, input=settings) if side == "input"
            else config.simple(target=link, output=settings))


@pytest.mark.parametrize("side", ["input", "output"])
def test_settings_reach_the_broker(weir, cleanup, side):
    broker = serve(cleanup)
    weir.write("input", capture.pcap(one_each_second(1)))
    running = launch(weir, cleanup, [], with_kafka(
        side, broker.endpoint, kafka=["client.id=named=by-the-test"]))
    running.wait_until(lambda: broker.connections and len(broker.connections[0].octets) > 31,
                       "the first request")
    assert broker.connections[0].octets[12:31] == b"\0\x11named=by-the-test"


@pytest.mark.parametrize("side", ["input", "output"])
@pytest.mark.parametrize("settings, named", [
    ([f"sasl.pasword={SECRET}"], "sasl.pasword"),
    ([f"security.protocol={SECRET}"], "security.protocol"),
    ([f"socket.timeout.ms={SECRET}"], "socket.timeout.ms"),
    ([f"sasl.password {SECRET}"], "kafka"),
    (["security.protocol=ssl", f"ssl.ca.location={SECRET}"], "ssl.ca.location"),
    (["security.protocol=sasl_plaintext", f"sasl.mechanisms={SECRET}"], "SASL")],
    ids=["name", "choice", "number", "syntax", "file", "mechanism"])
def test_bad_settings_are_refused_without_their_values(weir, cleanup, side, settings, named):
    result = weir.check(with_kafka(side, reserve(cleanup), kafka=settings), status=2)
    assert "weir.conf:" in result.stderr and named in result.stderr
    assert SECRET not in result.stdout + result.stderr


@pytest.mark.parametrize("setting, status", [
    ("socket.timeout.ms=4294997296", 2), ("socket.timeout.ms=30s", 2), ("linger.ms=1s", 2),
    ("batch.size=64KiB", 2), ("batch.size=1e6", 2), ("batch.size=0100", 2),
    ("batch.size=0x4000", 0), ("linger.ms=0.1234567", 0), ("acks=-1", 0), ("client.id=007", 0),
    ("socket.nagle.disable=1", 0)])
def test_a_number_that_librdkafka_would_misread_is_refused(weir, cleanup, setting, status):
    result = weir.check(with_kafka("output", reserve(cleanup), kafka=[setting]), status=status)
    assert ("takes a plain number" in result.stderr) == (status == 2)


@pytest.mark.parametrize("brokers, status", [
    ("127.0.0.1:74628", 2), ("127.0.0.1:9092,[::1]:90o2", 2), ("127.0.0.1:0", 2),
    ("localhost,[::1],[::1]:65535", 0)])
def test_a_brokers_port_never_wraps(weir, brokers, status):
    result = weir.check(config.simple(target=f"kafka://{brokers}/flows"), status=status)
    assert ("from 1 to 65535" in result.stderr) == (status == 2)


@pytest.mark.parametrize("side", ["input", "output"])
def test_check_shows_no_password_and_calls_no_broker(weir, cleanup, side):
    broker = serve(cleanup)
    result = weir.check(with_kafka(side, broker.endpoint, kafka=[
        "security.protocol=sasl_plaintext", "sasl.mechanisms=PLAIN", "sasl.username=weir",
        f"sasl.password={SECRET}"]))
    assert "kafka://" in result.stdout and SECRET not in result.stdout + result.stderr
    assert broker.connections == []


@pytest.mark.parametrize("path, settings, cause", [
    ("", {}, "topic"), ("/", {}, "topic"), ("/flows", {"by": ["nonsense"]}, "nonsense"),
    ("/flows", {"by": ["src"], "buckets": 0}, "buckets")])
def test_outputs_that_make_no_sense_are_refused(weir, cleanup, path, settings, cause):
    result = weir.check(with_kafka("output", reserve(cleanup), path, **settings), status=2)
    assert cause in result.stderr.lower().split("weir.conf:")[1]


@pytest.mark.parametrize("refuser", ["client", "broker"])
def test_a_message_that_is_too_large_is_split_and_sent_again(weir, cluster, refuser):
    """The mock has no limit of its own, and so is told how often to refuse."""
    exporter, settings = Exporter(), [*START_SOON, "max.in.flight=1"]
    if refuser == "client":
        settings.append("message.max.bytes=2000")
    else:
        cluster.answer_producers_with(*[MESSAGE_TOO_LARGE] * 5)
    result, messages = publish(weir, cluster, [exporter.send(SMALL, *small(*range(n, n + 500)))
                                               for n in range(0, 1500, 500)], kafka=settings)
    assert result.output["split_messages"] > 0 and result.output["records"] == 1500
    assert max(len(each.value) for each in messages) < (2000 if refuser == "client" else 20000)
    assert sorted(octets_in(cluster)) == list(range(1500))
    assert all(each.alone().origins for each in messages if each.alone().flows)


def test_the_check_names_a_library_that_kafka_4_turns_away(weir):
    settings = config.simple(target="kafka://127.0.0.1:9/flows", output={"kafka": [
        "security.protocol=sasl_plaintext", "sasl.mechanism=SCRAM-SHA-512", "sasl.username=u",
        "sasl.password=p"]})
    is_old = ctypes.CDLL("librdkafka.so.1").rd_kafka_version() < 0x02060100
    assert ("cannot log in to Kafka 4 by SCRAM" in weir.check(settings).stderr) == is_old
