"""The rules of docs/conformance.md that no test of a feature shows."""

import struct
import time

import pytest

from support import certificates, config, control
from support.anonymity import declared, keyless
from support.archives import archive_of, window_of
from support.arrivals import make_flow
from support.connections import Reader, connect, reserve, serve, url
from support.ipfix import EPOCH, Exporter, Template, make_set, message
from support.loop import Loop
from support.rigs import Inbound
from support.runner import wait_for
from support.sampled import flow, options
from support.traffic import SMALL, small
from support.varied import assert_refused

MARKER = Template(300, "flowId")
RATE = Template(400, "selectorId", "samplingInterval", scope=1)


def in_order(stream):
    return [record for each in stream.messages for record in each.records]


def names(record):
    return [name for name, _ in record.layout.fields]


def test_records_keep_their_order_across_sets_and_messages(weir):
    templates = [MARKER, Template(301, "flowId", "vlanId"), Template(302, "flowId", scope=1)]
    exporter = Exporter()
    traffic = [exporter.send(each) for each in templates]
    sets = [templates[n * n % 7 % 3].data({"flowId": n, "vlanId": 1}) for n in range(60)]
    traffic += [exporter.send_sets(*sets[at:at + 5], records=5) for at in range(0, 60, 5)]
    out = weir.replay(traffic, output={"origin": "none"}).file()
    assert [each["flowId"] for each in in_order(out)] == list(range(60))
    assert out.options


def giving_up(ending):
    """Five minutes of an exporter that ends SMALL and RATE at once, and at last has SMALL again."""
    exporter = Exporter()
    return b"".join(each.payload for each in [
        exporter.send(RATE, (1, 10)), exporter.send(SMALL, *small(1)),
        exporter.send_sets(ending, RATE.withdrawal()),
        *(exporter.send(MARKER, (n,), time=EPOCH + 10 * n) for n in range(30)),
        exporter.send_sets(SMALL.definition(), SMALL.data(*small(2)), time=EPOCH + 300)])


@pytest.mark.parametrize("ending", [SMALL.withdrawal(), Template(256, "vlanId").definition()],
                         ids=["withdrawn", "replaced"])
def test_a_template_that_is_given_up_is_withdrawn_on_a_connection(weir, cleanup, ending):
    server = serve(cleanup)
    out = weir.replay(giving_up(ending), target=server.url).confirm(server.wait_for_end())
    known = [(SMALL.id in each.templates, RATE.id in each.templates)
             for each in out.flows if "flowId" in each]
    assert known[:6] == [(True, True)] * 6, "for a minute it may still be in use"
    assert known[14:] == [(False, True)] * 16
    assert (1, MARKER.id) not in server.connections[0].withdrawn
    assert out.column("octetDeltaCount") == [1, 2]


def test_a_template_that_is_given_up_is_no_longer_refreshed_over_udp(weir, loop):
    result = weir.replay(giving_up(SMALL.withdrawal()), target=loop.collector.url)
    out = result.confirm(loop.collector.drain())
    announced = [n for each in out.messages for n in each.templates]
    assert announced.count(SMALL.id) == 2 and announced.count(MARKER.id) >= 4
    assert all(SMALL.id in each.templates for each in out.flows)


def test_a_template_that_is_given_up_stays_in_a_file(weir):
    weir.replay(giving_up(SMALL.withdrawal()))
    reader = Reader()
    reader.octets += (weir.directory / "out.ipfix").read_bytes()
    assert (len(reader.whole().flows), reader.withdrawn) == (32, [])


def test_all_options_templates_are_withdrawn_without_the_others(weir):
    result = weir.replay(message(
        RATE.definition(), MARKER.definition(), make_set(3, struct.pack("!HH", 3, 0)),
        RATE.data((1, 10)), MARKER.data((7,))))
    assert (result.file().column("flowId"), result.file().options) == ([7], [])
    assert result.losses == {"inputs.in.sets_without_template": 1}


@pytest.mark.parametrize("output, field", [
    ({"export_time": "original"}, "ingressInterface"), ({}, "flowStartDeltaMicroseconds")],
    ids=["kept", "out of reach"])
@pytest.mark.parametrize("copies", [1, 3])
def test_no_data_is_older_than_its_template(weir, loop, output, field, copies):
    exporter = Exporter()
    traffic = [exporter.send(Template(256 + n % 3, field), (5,), time=EPOCH - 86400 + n)
               for n in range(6)]
    weir.replay([each._replace(time=EPOCH) for each in traffic], target=loop.collector.url,
                output={**output, "template_copies": copies})
    out, defined = loop.collector.drain(), {}
    assert [each.export_time for each in out.flows] == [EPOCH - 86400 + n for n in range(6)]
    for (payload, _), each in zip(loop.collector.datagrams, out.messages):
        for template_id in each.templates:
            defined.setdefault(template_id, int.from_bytes(payload[4:8], "big"))
        assert all(defined[record.template_id] <= record.export_time for record in each.records)


@pytest.mark.parametrize("output, field", [
    ({"export_time": "original"}, "ingressInterface"), ({}, "flowStartDeltaMicroseconds")],
    ids=["kept", "in a list"])
def test_every_copy_of_a_template_is_dated_back(weir, loop, output, field):
    exporter, inner = Exporter(), Template(301, field)
    outer = Template(302, "subTemplateList")
    traffic = [exporter.send(inner), exporter.send(MARKER, (1,), time=EPOCH - 200),
               exporter.send(outer, (inner.sub_list((5,)),), time=EPOCH - 100)]
    weir.replay([each._replace(time=EPOCH) for each in traffic], [{"sample": {"one_in": 1}}],
                target=loop.collector.url, output={**output, "template_copies": 3})
    out = loop.collector.drain()
    for template in (inner, outer):
        assert [int.from_bytes(payload[4:8], "big")
                for (payload, _), each in zip(loop.collector.datagrams, out.messages)
                if template.id in each.templates] == [EPOCH - 100] * 3


@pytest.mark.parametrize("output, copies", [({}, 1), ({"template_copies": 3}, 3)])
def test_a_new_template_leaves_in_messages_of_its_own(weir, loop, output, copies):
    exporter = Exporter()
    weir.replay([exporter.send(SMALL, *small(1)), exporter.send(MARKER, (1,))],
                target=loop.collector.url, output={"origin": "none", **output})
    assert [(each.templates, len(each.records)) for each in loop.collector.drain().messages] == [
        *[([256], 0)] * copies, ([], 1), *[([300], 0)] * copies, ([], 1)]


def test_the_next_session_gives_no_id_another_meaning_over_udp(weir, cleanup, loop):
    endpoint, other = reserve(cleanup), Template(256, "octetDeltaCount")
    running = weir.start(loop.settings(input={"url": url("tcp", endpoint)}, template_refresh="1h"))
    for n, (template, record) in enumerate([(SMALL, *small(1)), (other, (2,)), (SMALL, *small(3))]):
        sender = connect(cleanup, endpoint)
        sender.send(sender.exporter.send(template, record))
        sender.finish()
        loop.collector.wait_for_flows(n + 1)
        running.wait_until(lambda: control.ask(weir, "exporters") == [], "the session to end")
    out = running.stop().confirm(loop.collector.drain())
    assert [(each.domain, each.template_id, each["octetDeltaCount"]) for each in out.flows] == [
        (1, 256, 1), (1, 60001, 2), (1, 256, 3)]


def test_a_connection_that_misuses_templates_is_logged_and_read(weir, cleanup):
    rig = Inbound(weir, cleanup, "tcp", reserve(cleanup))
    sender, other = rig.connect(), Template(256, "octetDeltaCount")
    sender.send(sender.exporter.send_sets(
        SMALL.definition(), SMALL.definition(), SMALL.data(*small(1)), MARKER.withdrawal(),
        other.definition(), other.data((2,)), other.withdrawal(), SMALL.definition(),
        SMALL.data(*small(3))))
    log = rig.stop(1, 2, 3).stderr
    assert "inputs.in.templates_not_withdrawn +2" in log
    assert "inputs.in.withdrawals_ignored +1" in log


def test_disorder_and_strangers_are_logged_but_no_refresh(weir):
    exporter, stranger = Exporter(), Exporter("203.0.113.9")
    exporter.sequence = 10
    sent = [exporter.send_sets(SMALL.definition(), SMALL.data(*small(n)), records=1)
            for n in range(4)]
    log = weir.replay([*sent[:3], sent[2], sent[3], Exporter().send(SMALL),
                       stranger.send(SMALL), stranger.send(MARKER)],
                      input={"allow": ["198.51.100.0/24"]}).stderr
    assert all(f"inputs.in.{each}" in log
               for each in ("reordered_messages +1", "sequence_restarts +1", "not_allowed +2"))
    assert log.count("203.0.113.9") == 1 and "templates_not_withdrawn" not in log
    in_file = weir.replay(b"".join(each.payload for each in sent))
    assert in_file.input["templates_not_withdrawn"] == 0


def test_handshakes_are_limited(weir, cleanup):
    rig = Inbound(weir, cleanup, "tls", reserve(cleanup), tls=certificates.settings(),
                  max_handshakes=1)
    start, first = time.monotonic(), rig.connect(certificates.client())

    def shakes_hands():
        try:
            rig.connect(certificates.client())
        except OSError:
            return False
        return True

    wait_for(lambda: not shakes_hands() and "max_handshakes" in rig.running.log, "a refusal")
    wait_for(lambda: time.sleep(0.2) or shakes_hands(), "the limit to pass")
    first.send_small(1)
    counted = rig.stop(1).input
    assert 2 <= counted["connections"] <= 1 + time.monotonic() - start
    assert counted["connections_refused"] >= 1


def test_a_cipher_that_does_not_encrypt_is_refused(weir, cleanup):
    rig = Inbound(weir, cleanup, "tls", reserve(cleanup), tls=certificates.settings())
    context = certificates.client(version="1.2")
    context.set_ciphers("eNULL:@SECLEVEL=0")
    rig.expect_refusal(context)
    assert "no shared cipher" in rig.stop().stderr


def test_reliability_reports_have_the_fields_and_times_of_the_standards(weir):
    """The flows are hours old, and begin a second apart."""
    exporter, first = Exporter(), (EPOCH - 10_000) * 1000
    flows = [make_flow(f"10.0.{n // 256}.{n % 256}", flowStartMilliseconds=first + 1000 * n,
                       flowEndMilliseconds=first + 1000 * n + 7, httpRequestHost="x" * 2000)
             for n in range(1200)]
    result = weir.replay([exporter.send_values(256, each) for each in flows],
                         [{"biflow": {"max_memory": "1MiB"}}])
    *_, exporting, process = result.file().reports
    times, ignored = ["observationTimeMilliseconds"] * 2, result.step()["ignored"]
    assert (exporting.layout.scope, names(exporting)) == (1, [
        "exportingProcessId", "notSentFlowTotalCount", "notSentPacketTotalCount",
        "notSentOctetTotalCount", *times])
    assert (process.layout.scope, names(process)) == (2, [
        "observationDomainId", "intermediateProcessId", "ignoredDataRecordTotalCount", *times])
    assert [int.from_bytes(each, "big") for each in process.raw[2:]] == [
        ignored, first, first + 1000 * (ignored - 1) + 7]


def test_every_standard_scope_passes(weir):
    scopes = {"observationDomainId": 1, "exportingProcessId": 2, "meteringProcessId": 3,
              "templateId": 256, "lineCardId": 4, "exporterIPv4Address": "192.0.2.1",
              "exporterIPv6Address": "2001:db8::1", "ingressInterface": 5}
    exporter = Exporter()
    out = weir.replay([flow(exporter, 1), *(
        options(exporter, 400 + n, **{name: value}, vlanId=n)
        for n, (name, value) in enumerate(scopes.items()))]).file()
    assert [(each.layout.scope, each.values()) for each in out.options] == [
        (1, {name: value, "vlanId": n}) for n, (name, value) in enumerate(scopes.items())]


def test_new_records_leave_unknown_elements_out_or_in_their_order(weir):
    traffic = [Exporter().send(Template(256, ("9/7", 1), "vlanId", ("9/2", 1), "octetDeltaCount",
                                        ("9/5", 1)), (1, 2, 3, 4, 5))]
    changed, = weir.replay(traffic, [{"modify": {"remove": ["vlanId"]}}]).file().flows
    assert list(changed.values().items()) == [
        ("9/7", b"\1"), ("9/2", b"\3"), ("octetDeltaCount", 4), ("9/5", b"\5")]
    summed, = weir.replay(traffic, [config.aggregate(["vlanId"], ["bytes"])]).file().flows
    assert names(summed)[2:] == ["vlanId", "octetDeltaCount"]


def test_microseconds_are_written_and_read_without_their_lowest_bits(weir):
    whole = (EPOCH + 2_208_988_800) << 32
    record, = weir.replay(
        [flow(Exporter(), 1, flowStartMicroseconds=whole + 0xFFF, flowEndNanoseconds=whole + 4295)],
        [{"modify": {"copy": ["flowStartMicroseconds as flowStartNanoseconds",
                              "flowEndNanoseconds as flowEndMicroseconds"]}}]).file().flows
    assert record["flowStartNanoseconds"] == whole
    assert record["flowEndMicroseconds"] == whole + 3 * 0x800


def test_the_lowest_bits_of_microseconds_make_no_other_key(weir):
    exporter, whole = Exporter(), (EPOCH + 2_208_988_800) << 32
    traffic = [flow(exporter, 1, flowStartMicroseconds=whole + each)
               for each in (0x801, 0xFFF, 0x1000)]

    def after(step):
        return weir.replay(traffic, [step]).file()

    out = after(config.aggregate(["flowStartMicroseconds"], ["deltaFlowCount"]))
    assert {each["flowStartMicroseconds"] - whole: each["deltaFlowCount"]
            for each in out.flows} == {0x800: 2, 0x1000: 1}
    out = after(config.aggregate(["flowId"], [
        "min(flowStartMicroseconds)", "distinct(flowStartMicroseconds) as deltaFlowCount"]))
    assert [(each["flowStartMicroseconds"] - whole, each["deltaFlowCount"])
            for each in out.flows] == [(0x800, 2)]
    traffic[1] = flow(Exporter("198.51.100.2"), 1, flowStartMicroseconds=whole + 0xFFF)
    assert len(after({"dedup": {"keys": ["flowStartMicroseconds"]}}).flows) == 2


def test_weir_makes_no_ill_formed_string_but_relays_one(weir):
    assert_refused(weir, {"modify": {"set": config.Text(r'["interfaceName = \xff"]')}}, "set",
                   "UTF-8")
    assert_refused(weir, config.aggregate(["group"], groups=[
        {"name": config.Text(r'"\xff"'), "exporters": ["10.0.0.0/8"]}]), "groups", "UTF-8")
    record, = weir.replay([flow(Exporter(), 1, interfaceName=b"\xff")]).file().flows
    assert record.raw[-1] == b"\xff"


def test_each_anonymized_file_has_its_declarations_and_a_hidden_window(weir):
    exporter, start = Exporter(), EPOCH * 1000
    result = weir.replay(
        [exporter.send_values(256, {"flowStartMilliseconds": start + n, "flowEndMilliseconds":
                                    start + n + 5}, time=EPOCH + 60 * n) for n in range(2)],
        [keyless(time_offset="1h")], target="file:archive/%H%M.ipfix", output={"rotate": "1m"})
    files = list(archive_of(result).values())
    assert [window_of(each) for each in files] == [
        (start + 3_600_000 + n, start + 3_600_005 + n) for n in range(2)]
    for each in files:
        assert set(declared(each, each.flows[0])) == {
            "flowStartMilliseconds", "flowEndMilliseconds"}


def test_each_connection_gets_the_anonymization_records(weir, cleanup):
    server, loop = serve(cleanup), Loop(cleanup)
    running = weir.start(loop.settings([keyless(addresses="truncate")], url=server.url,
                                       reconnect="20ms"))
    loop.send_small(1)
    server.wait_for_flows(1)
    server.connections[0].hang_up()
    wait_for(lambda: len(server.connections) > 1, "another connection")
    loop.send_small(2)
    running.wait_until(lambda: 2 in server.connections[1].stream.column("octetDeltaCount"), "it")
    running.stop()
    out = server.wait_for_end(1)
    assert set(declared(out, out.flows[-1])) == {"sourceIPv4Address"}
