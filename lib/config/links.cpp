// Inputs and outputs.
#include <fmt/format.h>
#include <xxhash.h>

#include "config/sections.hpp"
#include "core/text.hpp"
#include "ipfix/wire.hpp"
#include "record/literal.hpp"

namespace weir::config {
namespace {

u8 protocol_of(Scheme scheme) {
    constexpr u8 tcp = 6;
    constexpr u8 udp = 17;
    constexpr u8 sctp = 132;
    return std::array<u8, 7>{udp, tcp, sctp, tcp, udp, 0, 0}[static_cast<u8>(scheme)];
}

Millis parse_moment(const Setting& setting) {
    return setting.kind == Setting::Kind::number || parse_unsigned(setting.value)
               ? setting.integer(0, largest_uint(4)) * second
               : setting.parse(
                     [](std::string_view text) { return record::time_literal(text, 1'000'000); });
}

void parse_reading(const Setting& setting, Input& input) {
    using enum Scheme;
    allow_for(setting, input.scheme, {"max_connections", "max_sender_connections"},
              {tcp, sctp, tls, dtls});
    allow_for(setting, input.scheme, {"max_handshakes"}, {tls, dtls});
    allow_for(setting, input.scheme, {"start", "end", "pace"}, {file});
    allow_for(setting, input.scheme, {"group"}, {kafka});
    if (const Setting* found = setting.find("max_connections")) {
        input.max_connections = found->integer(1, 1'000'000);
        input.max_sender_connections =
            std::max(input.max_sender_connections, input.max_connections / 2);
    }
    if (const Setting* found = setting.find("max_sender_connections")) {
        input.max_sender_connections = found->integer(1, 1'000'000);
    }
    const Setting* handshakes = setting.find("max_handshakes");
    input.max_handshakes = handshakes != nullptr
                               ? handshakes->integer(1, 1'000'000)
                               : std::max(input.max_handshakes, input.max_connections);
    if (const Setting* found = setting.find("start")) {
        input.start = parse_moment(*found);
    }
    if (const Setting* found = setting.find("end")) {
        input.end = parse_moment(*found);
        if (input.end <= input.start) {
            found->fail("'end' must be after 'start'");
        }
    }
    if (const Setting* found = setting.find("pace")) {
        input.pace = found->real(0.001, 1e9);
    }
    if (const Setting* found = setting.find("group")) {
        input.kafka.group = found->string();
    }
    input.settings.allow_is_for_origin = input.scheme == kafka && !input.settings.allow.empty();
    input.settings.redelivery = input.scheme == kafka  ? record::Redelivery::uncommitted
                                : input.scheme == file ? record::Redelivery::all
                                                       : record::Redelivery::none;
    input.settings.is_protected = input.is_protected();
    input.settings.transport = input.scheme == kafka ? protocol_of(tcp) : protocol_of(input.scheme);
}

bool overlap(const Input& a, const Input& b) {
    const net::Address& first = a.endpoint.address;
    const net::Address& second = b.endpoint.address;
    return a.transport == b.transport && protocol_of(a.scheme) != 0 &&
           protocol_of(a.scheme) == protocol_of(b.scheme) && a.host == b.host && a.port == b.port &&
           a.endpoint.port == b.endpoint.port && (first.covers(second) || second.covers(first));
}

void parse_export_settings(const Setting& setting, exporting::Settings& settings) {
    if (const Setting* found = setting.find("options")) {
        settings.options =
            static_cast<exporting::OptionsMode>(found->choice({"all", "no_statistics", "none"}));
    }
    if (const Setting* found = setting.find("export_time")) {
        settings.keep_export_time = found->choice({"now", "original"}) == 1;
    }
    if (const Setting* found = setting.find("merge_templates")) {
        settings.merge_templates = found->boolean();
    }
    if (const Setting* found = setting.find("statistics")) {
        settings.statistics = found->duration(10, 366 * day);
    }
    if (const Setting* found = setting.find("flush")) {
        settings.flush = found->duration(1, minute);
    }
    if (const Setting* found = setting.find("template_refresh")) {
        settings.options_refresh = settings.template_refresh = found->duration(10, day);
    }
    if (const Setting* found = setting.find("template_refresh_messages")) {
        settings.template_refresh_messages = static_cast<u32>(found->integer(0, largest_uint(4)));
    }
    if (const Setting* found = setting.find("options_refresh")) {
        settings.options_refresh = found->duration(10, 366 * day);
    }
}

}  // namespace

Input parse_input(const Setting& setting, const Config& config) {
    collect::Settings settings = parse_collect_settings(
        setting, {"name", "url", "via", "tls", "kafka", "group", "max_connections",
                  "max_sender_connections", "max_handshakes", "start", "end", "pace"});
    Input input{parse_link(setting, config), std::move(settings)};
    parse_reading(setting, input);
    input.digest = setting.digest();
    input.source = Digest::well_known();
    for (const std::string_view name : {"url", "via", "kafka", "group", "start", "end", "pace"}) {
        const Setting* const found = setting.find(name);
        input.source.add(found == nullptr ? Digest() : found->digest());
    }
    const Setting& url = setting.require("url");
    for (const Input& other : config.inputs) {
        if (input.pattern == "-" && other.pattern == "-") {
            url.fail(fmt::format("input {} reads standard input already", quote(other.name)));
        }
        if (overlap(input, other)) {
            url.fail(fmt::format("input {} already listens on this address and port",
                                 quote(other.name)));
        }
    }
    if (input.transport == Transport::dpdk) {
        const Port& port = config.ports[input.port];
        const net::Address& address = input.endpoint.address;
        if (std::ranges::none_of(port.addresses, [&](const net::OwnAddress& own) {
                return address.covers(own.address);
            })) {
            url.fail(fmt::format("{} is not among the 'addresses' of port {}", address.text(),
                                 quote(port.name)));
        }
    }
    return input;
}

Output parse_output(const Setting& setting, const Config& config) {
    setting.allow_only({"name",
                        "url",
                        "via",
                        "format",
                        "columns",
                        "collector",
                        "sampling",
                        "origin",
                        "options",
                        "export_time",
                        "merge_templates",
                        "statistics",
                        "flush",
                        "mtu",
                        "source_port",
                        "segmentation_offload",
                        "template_refresh",
                        "template_refresh_messages",
                        "template_copies",
                        "options_refresh",
                        "tls",
                        "kafka",
                        "by",
                        "buckets",
                        "reconnect",
                        "connect_timeout",
                        "linger",
                        "queue",
                        "spool",
                        "rate_limit",
                        "streams",
                        "lifetime",
                        "allow_cleartext",
                        "compression",
                        "rotate",
                        "rotate_size"});
    Output output{parse_link(setting, config)};
    output.digest = setting.digest();
    const Setting& url = setting.require("url");
    output.settings.destination = XXH64(output.url.data(), output.url.size(), 0);
    parse_format(setting, output);
    parse_collector(setting, output);
    parse_export_settings(setting, output.settings);
    parse_delivery(setting, config, output);
    if (output.settings.origin == exporting::OriginMode::spoof && !output.can_spoof()) {
        setting.require("origin").fail(output.scheme == Scheme::file
                                           ? "a file has no source address to spoof"
                                           : "only UDP to an address can spoof its source");
    }
    if (output.transport == Transport::kafka || output.transport == Transport::file) {
        return output;
    }

    if (output.host.empty() && output.endpoint.address.is_unspecified()) {
        url.fail("an output needs the address of its collector");
    }
    u16 largest_mtu = ipfix::largest_message;
    if (output.transport == Transport::dpdk) {
        route(url, config.ports[output.port], output);
        output.mtu = largest_mtu = config.ports[output.port].mtu;
        output.source.port = dynamic_port(config.outputs.size());
        output.picks_source_port = setting.find("source_port") == nullptr;
    }
    if (const Setting* found = setting.find("mtu")) {
        output.mtu = static_cast<u16>(found->size(Output::least_mtu, largest_mtu));
        output.has_own_mtu = true;
    }
    if (const Setting* found = setting.find("source_port")) {
        output.source.port = static_cast<u16>(found->integer(1, 65535));
    }
    return output;
}

}  // namespace weir::config
