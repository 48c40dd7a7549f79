#include "test/fuzz/support/samples.hpp"

#include "net/frame_builder.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

using test::address;
using test::field;
using test::join;
using test::number;
using test::set;
using test::text;

constexpr u8 without_template = 0x40;

using Values = std::vector<Value>;

Values operator+(Values first, const Values& more) {
    first.insert(first.end(), more.begin(), more.end());
    return first;
}

Values flow_key(bool is_v4, bool is_reply = false) {
    const Octets client = address(is_v4 ? "198.51.100.7" : "2001:db8:1::7");
    const Octets server = address(is_v4 ? "203.0.113.9" : "2001:db8:2::9");
    return {
        {is_v4 ? "sourceIPv4Address" : "sourceIPv6Address", is_reply ? server : client},
        {is_v4 ? "destinationIPv4Address" : "destinationIPv6Address", is_reply ? client : server},
        {"sourceTransportPort", number(is_reply ? 443 : 50000, 2)},
        {"destinationTransportPort", number(is_reply ? 50000 : 443, 2)},
        {"protocolIdentifier", {6}}};
}

Values flow_values(Millis start = script_start - (3 * minute)) {
    return {
        {"octetDeltaCount", number(9000, 4)},     {"packetDeltaCount", number(12)},
        {"postPacketDeltaCount", number(11, 3)},  {"ingressInterface", number(7, 4)},
        {"flowStartMilliseconds", number(start)}, {"flowEndMilliseconds", number(script_start)}};
}

Octets flow_event(u8 id, const Values& values, u8 sender = 0, u8 wait = 0, u8 copies = 0) {
    return event(Form::ipfix_record, record_body(id, 0, values, copies), sender, wait);
}

Octets options_event(u8 id, const Values& values, u8 scopes = 1, u8 sender = 0) {
    return event(Form::ipfix_record, record_body(id, scopes, values), sender);
}

Octets xdr(std::initializer_list<u32> numbers) {
    Octets octets;
    for (const u32 each : numbers) {
        append_uint(octets, 4, each);
    }
    return octets;
}

Octets xdr_item(u32 format, const Octets& body) {
    return join({number(format, 4), number(body.size(), 4), body, Octets(-body.size() % 4)});
}

std::vector<Octets> script_of_rates() {
    return {options_event(4, {{"samplerId", {1}}, {"samplerRandomInterval", number(100, 4)}}),
            options_event(5, {{"selectorId", number(2, 4)},
                              {"samplingSize", number(3, 4)},
                              {"samplingPopulation", number(10, 4)},
                              {"samplingProbability", number(0x3FD0000000000000)}}),
            options_event(6, {{"selectionSequenceId", number(1, 4)},
                              {"selectorId", number(2, 4)},
                              {"selectorId", number(2, 4)}}),
            options_event(7, {{"ingressInterface", number(7, 4)},
                              {"interfaceName", text("to 192.0.2.9"), true},
                              {"samplingInterval", number(8, 4)}}),
            flow_event(0, flow_key(true) + flow_values() + Values{{"samplerId", {1}}}, 0, 0, 2),
            flow_event(1, flow_key(false) + flow_values() + Values{{"selectionSequenceId", {1}}}),
            flow_event(1, flow_key(true) + Values{{"samplingInterval", {9}}}, 0, 9)};
}

std::vector<Octets> script_of_times() {
    constexpr u64 ntp = ((script_start / second) + 2'208'988'800) << 32;
    return {
        options_event(4, {{"observationDomainId", number(1, 4)},
                          {"systemInitTimeMilliseconds", number(script_start - hour)},
                          {"originalExporterIPv4Address", address("192.0.2.77")},
                          {"originalObservationDomainId", number(5, 4)}}),
        flow_event(0,
                   flow_key(true) + Values{{"flowStartSysUpTime", number(1000, 4)},
                                           {"flowEndSysUpTime", number(90000, 4)},
                                           {"octetTotalCount", number(500)}},
                   0, 0, 4),
        flow_event(1, flow_key(true, true) + Values{{"flowStartDeltaMicroseconds", number(9, 4)},
                                                    {"flowDurationMilliseconds", {5}},
                                                    {"deltaFlowCount", {3}}}),
        flow_event(2,
                   flow_key(true) + Values{{"flowStartNanoseconds", number(ntp)},
                                           {"flowEndSeconds", number(1'700'000'001, 4)},
                                           {"absoluteError", number(0x3FC00000, 4)},
                                           {"mibObjectValueInteger", {0xFE}}},
                   1, 3),
        flow_event(2,
                   flow_key(true) + Values{{"observationTimeMicroseconds", number(ntp)},
                                           {"dataRecordsReliability", {1}}},
                   1, 12)};
}

std::vector<Octets> script_of_lists() {
    const Octets inner = address("198.51.100.8");
    return {flow_event(1, {{"sourceIPv4Address", inner}}, 3),
            options_event(4,
                          {{"privateEnterpriseNumber", number(9, 4)},
                           {"informationElementId", number(5, 2)},
                           {"informationElementDataType", {21}},
                           {"informationElementName", text("paths"), true}},
                          2, 3),
            options_event(5, {{"templateId", number(256, 2)}, {"flowKeyIndicator", {31}}}, 1, 3),
            flow_event(0,
                       flow_key(true) +
                           Values{{"basicList", join({{3, 0, 8, 0, 4}, inner, inner}), true},
                                  {"subTemplateList", join({{3, 1, 1}, inner}), true},
                                  {"subTemplateMultiList", join({{3, 1, 1, 0, 8}, inner}), true},
                                  {"9/5", join({{3, 1, 1}, inner}), true}},
                       3),
            event(Form::set, {1, 0, 2, 1, 1, 0, 0}, 3, 3),
            flow_event(1, flow_key(false), 3),
            event(Form::datagram, {}, 3, 3)};
}

/// A mediator's domain ends, and begins again.
std::vector<Octets> script_of_a_mediator() {
    const Octets origin = options_event(4,
                                        {{"observationDomainId", number(1, 4)},
                                         {"originalObservationDomainId", number(5, 4)},
                                         {"originalExporterIPv4Address", address("192.0.2.77")}},
                                        1, 3);
    const Octets rate = options_event(5, {{"samplerId", {1}}, {"samplingInterval", {9}}}, 1, 3);
    const Octets flow = flow_event(0, flow_key(true) + flow_values(), 3);
    return {origin,
            rate,
            flow,
            event(Form::set, {1, 0, 2, 0, 2, 0, 0}, 3),
            event(Form::set, {1, 0, 3, 0, 3, 0, 0}, 3),
            origin,
            flow};
}

std::vector<Octets> script_of_vendors() {
    const Values rich = flow_key(true) + flow_values() +
                        Values{{"httpRequestHost", text("cdn.example"), true},
                               {"sourceMacAddress", {2, 0, 0, 0, 0, 1}},
                               {"tcpControlBits", {0x12}},
                               {"applicationId", {3, 0, 0, 80}},
                               {"commonPropertiesId", {1}},
                               {"flowKeyIndicator", number(31)},
                               {"reverseOctetDeltaCount", {9}},
                               {"32473/1", {1, 2}}};
    return {flow_event(without_template, rich),
            options_event(4, {{"commonPropertiesId", {1}}, {"vlanId", {5}}}),
            options_event(5, {{"applicationId", {3, 0, 0, 80}}, {"applicationName", text("www")}}),
            flow_event(0, rich, 0, 3, 3),
            flow_event(1,
                       {{"dataLinkFrameSection", sample_frame(true, {1, 2}, 5), true},
                        {"dataLinkFrameSize", {99}}},
                       2)};
}

/// Records of the largest size, to which no step can add.
std::vector<Octets> script_of_giants() {
    const auto giant = [](bool is_reply, bool is_variable) {
        return flow_key(true, is_reply) + flow_values() +
               Values{{"httpRequestHost", Octets(65400, 'x'), is_variable},
                      {"applicationId", Octets(is_variable ? 64 : 67, 1)}};
    };
    return {flow_event(0, giant(false, true)), flow_event(without_template, giant(false, true)),
            flow_event(without_template, giant(true, true)), flow_event(1, giant(false, false), 1),
            flow_event(without_template + 1, giant(false, false), 1)};
}

}  // namespace

std::vector<std::vector<Octets>> sample_scripts() {
    const Values uptimes{{"flowStartSysUpTime", number(1000, 4)}, {"flowEndSysUpTime", {9, 9}}};
    return {{flow_event(0, flow_key(true) + flow_values(), 0, 0, 3),
             flow_event(0, flow_key(true, true) + flow_values()),
             flow_event(0, flow_key(true) + flow_values(script_start - minute), 1, 3, 3),
             flow_event(1, flow_key(false) + flow_values(), 2, 6),
             flow_event(0, flow_key(true) + flow_values(), 1, 10)},
            script_of_rates(),
            script_of_times(),
            script_of_lists(),
            script_of_a_mediator(),
            script_of_vendors(),
            script_of_giants(),
            {event(Form::netflow9_record, record_body(0, 0, flow_key(true) + uptimes, 1)),
             event(Form::datagram, sample_netflow().front(), 1),
             event(Form::datagram, sample_sflow().front(), 2, 8)}};
}

const std::vector<Event>& sample_events() {
    static const std::vector<Event> events = [] {
        std::vector<Octets> parts;
        for (const std::vector<Octets>& script : sample_scripts()) {
            parts.insert(parts.end(), script.begin(), script.end());
        }
        return read_script(parts);
    }();
    return events;
}

std::vector<Octets> sample_ipfix() {
    using test::message;
    using test::template_set;
    const Octets flow = join({address("198.51.100.7"), {0, 9, 2, 'a', 'b'}});
    return {
        message({template_set(256, {field("sourceIPv4Address"), field("bytes", 2), field("9/1")}),
                 template_set(257, {field("ingressInterface"), field("samplingInterval", 1)}, 1),
                 set(256, join({flow, flow, {0}})), set(257, {0, 0, 0, 7, 100})}),
        message({template_set(258, {field("subTemplateList"), field("interfaceName")}),
                 set(258, join({{12, 3, 1, 0}, flow, {255, 0, 2, 0xC3, 0xA9}}))},
                1, 3),
        message({set(2, {1, 2, 0, 0}), set(3, {0, 3, 0, 0}), set(256, flow)}, 1, 4)};
}

std::vector<Octets> sample_netflow() {
    const Octets record = xdr({0xC6336407, 0xCB007109, 0, 0x70008, 12, 9000, 1000, 2000, 0xC35001BB,
                               0x120600, 0x10002, 0x18180000});
    const Octets head = xdr({0x90002, 5000, 1'700'000'000, 1, 1});
    return {join({xdr({0x50002, 5000, 1'700'000'000, 0, 1, 0x14064}), record, record}),
            join({head, set(0, xdr({0x1000005, 0x80004, 0x160004, 0x70004, 0x9C40FFFF, 0x300002})),
                  set(1, join({{1, 1, 0, 4, 0, 8}, xdr({0x10000, 0x300002, 0x320004}), {0, 0}}))}),
            join({head, set(257, {0, 1, 0, 0, 0, 100}),
                  set(256, join({xdr({0xC6336407, 1000, 80}), {1, 'x', 0, 1}}))})};
}

std::vector<Octets> sample_sflow() {
    const Octets head = xdr({5, 1, 0xC0000209, 0, 1, 5000});
    const Octets header =
        xdr_item(1, join({xdr({1, 1500}), xdr_item(4, sample_frame(true, {}, 5))}));
    const Octets gateway = xdr_item(
        1003, xdr({1, 0xC0000201, 64500, 64501, 64502, 1, 2, 2, 64503, 64504, 1, 77, 100}));
    return {
        join({head, xdr({2}),
              xdr_item(1, join({xdr({1, 7, 512, 9, 0, 7, 8, 4}), header, gateway,
                                xdr_item(1001, xdr({5, 0, 6, 0})),
                                xdr_item(1002, xdr({1, 0xC0000201, 24, 16}))})),
              xdr_item(2, join({xdr({1, 7, 1}), xdr_item(1, Octets(88, 1))}))}),
        join({head, xdr({3}),
              xdr_item(3, join({xdr({1, 0, 7, 512, 9, 0, 0, 7, 1, 3, 2}),
                                xdr_item(2, xdr({64, 2, 0, 2, 0, 0x800})),
                                xdr_item(3, xdr({40, 6, 0xC6336407, 0xCB007109, 80, 81, 2, 0}))})),
              xdr_item(1, join({xdr({1, 7, 512, 9, 0, 7, 8, 1}),
                                xdr_item(4, join({xdr({60, 58}), Octets(32, 0x20), Octets(16)}))})),
              xdr_item(4, xdr({1, 0, 7, 0}))})};
}

Octets sample_frame(bool is_v4, const Octets& payload, u16 vlan) {
    const net::FrameBuilder builder(
        {.from = {{2, 0, 0, 0, 0, 9}}, .to = {{2, 0, 0, 0, 0, 1}}, .vlan = vlan},
        net::Endpoint::parse(is_v4 ? "192.0.2.9" : "[2001:db8::9]", 5000),
        net::Endpoint::parse(is_v4 ? "192.0.2.1" : "[2001:db8::1]", 4739));
    Octets frame = join({Octets(builder.header_size()), payload});
    builder.finish(frame.data(), static_cast<u16>(payload.size()));
    return frame;
}

}  // namespace weir::fuzz
