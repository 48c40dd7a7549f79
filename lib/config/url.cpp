// Where a link leads, and how it is secured.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/sections.hpp"
#include "core/text.hpp"
#include "ipfix/wire.hpp"

namespace weir::config {
namespace {

constexpr std::array<std::string_view, 7> scheme_prefixes{
    "udp://", "tcp://", "sctp://", "tls://", "dtls://", "kafka://", "file:"};

/// A last label of digits would be a mistyped address.
bool is_host_name(std::string_view host) {
    const std::string_view last = host.substr(host.rfind('.', host.size() - 2) + 1);
    return host.size() <= 253 && is_plain_name(host) &&
           last.find_first_not_of("0123456789.") != std::string_view::npos;
}

void parse_host(std::string_view text, Link& link) {
    constexpr u16 secure_port = 4740;
    const u16 usual_port = link.is_tls() ? secure_port : ipfix::default_port;
    const std::string_view host = text.substr(0, text.find(':'));
    if (is_host_name(host) &&
        (text.size() == host.size() || text.find(':', host.size() + 1) == std::string_view::npos)) {
        link.host = host;
        const std::optional<u64> port =
            text.size() == host.size() ? usual_port : parse_unsigned(text.substr(host.size() + 1));
        if (!port || *port == 0 || *port > 0xFFFF) {
            throw BadValue(fmt::format("the port in {} must be from 1 to 65535", quote(text)));
        }
        link.endpoint.port = static_cast<u16>(*port);
    } else {
        link.endpoint = net::Endpoint::parse(text, usual_port);
    }
}

void parse_tls(const Setting& setting, Link& link) {
    if (setting.find("tls") == nullptr) {
        setting.fail(
            R"(TLS and DTLS need tls = { certificate = "..."; key = "..."; ca = "..."; })");
    }
    const Setting& tls = setting.require("tls");
    tls.allow_only({"certificate", "key", "ca", "peers"});
    link.tls.certificate = tls.resolve(tls.require("certificate").string());
    link.tls.key = tls.find("key") == nullptr ? link.tls.certificate
                                              : tls.resolve(tls.require("key").string());
    link.tls.ca = tls.resolve(tls.require("ca").string());
    link.tls.where = tls.where;
    for (const Setting& peer : tls.items_of("peers")) {
        if (link.tls.peers.emplace_back(peer.string()).empty() || peer.value.starts_with('.')) {
            peer.fail("each item of 'peers' must be a whole name, not empty or starting with '.'");
        }
    }
    if (const Setting* peers = tls.find("peers"); peers != nullptr && link.tls.peers.empty()) {
        peers->fail("'peers' is empty; leave it out, or name who may connect");
    }
}

void parse_kafka(const Setting& setting, std::string_view rest, Link& link) {
    const std::size_t slash = rest.find('/');
    link.kafka.brokers = rest.substr(0, slash);
    link.kafka.topic = slash == std::string_view::npos ? "" : rest.substr(slash + 1);
    if (link.kafka.brokers.empty() || !is_plain_name(link.kafka.topic)) {
        setting.require("url").fail(
            "the URL must be kafka://BROKER/TOPIC, with a topic of letters, digits, '.', '_' or "
            "'-'");
    }
    // librdkafka would wrap a port that is too large, and cut off what follows its digits.
    for (const std::string_view broker : split(link.kafka.brokers, ',')) {
        const std::vector<std::string_view> parts =
            split(broker.substr(broker.rfind(']') + 1), ':');
        const std::string_view port = parts.size() == 2 ? trim(parts[1]) : "";
        if (!port.empty() && (port.find_first_not_of("0123456789") != std::string_view::npos ||
                              parse_unsigned(port).value_or(0) - 1 >= 0xFFFF)) {
            setting.require("url").fail(
                fmt::format("the port in {} must be from 1 to 65535", quote(broker)));
        }
    }
    for (const Setting& item : setting.items_of("kafka")) {
        const std::size_t equals = item.string().find('=');
        if (equals == std::string::npos) {
            item.fail("each item of 'kafka' must be \"NAME=VALUE\"");
        }
        const std::string_view text = item.value;
        link.kafka.properties.push_back({.name = std::string(trim(text.substr(0, equals))),
                                         .value = std::string(trim(text.substr(equals + 1))),
                                         .where = item.where});
    }
}

Scheme parse_scheme(const Setting& setting) {
    const Setting& url = setting.require("url");
    const auto* found = std::ranges::find_if(scheme_prefixes, [&](std::string_view prefix) {
        return equal_ignoring_case(url.string().substr(0, prefix.size()), prefix) &&
               url.value.size() > prefix.size();
    });
    if (found == scheme_prefixes.end()) {
        url.fail(
            fmt::format("the URL {} must be udp://ADDRESS:PORT (or tcp, sctp, tls or dtls in place "
                        "of udp), kafka://BROKER/TOPIC or file:PATH",
                        quote(url.value)));
    }
    return static_cast<Scheme>(found - scheme_prefixes.begin());
}

}  // namespace

Link parse_link(const Setting& setting, const Config& config) {
    const Setting& url = setting.require("url");
    Link link{.name = parse_name(setting),
              .url = url.string(),
              .scheme = parse_scheme(setting),
              .where = url.where};
    const std::string_view rest =
        std::string_view(url.value).substr(scheme_prefixes[static_cast<u8>(link.scheme)].size());
    allow_for(setting, link.scheme, {"via"}, {Scheme::udp});
    allow_for(setting, link.scheme, {"tls"}, {Scheme::tls, Scheme::dtls});
    allow_for(setting, link.scheme, {"kafka"}, {Scheme::kafka});
    if (link.scheme == Scheme::file) {
        link.path = url.resolve(rest).lexically_normal();
        link.pattern = rest;
        link.directory = url.resolve("");
        return link;
    }
    if (link.scheme == Scheme::kafka) {
        link.transport = Transport::kafka;
        parse_kafka(setting, rest, link);
        return link;
    }
    blame(url.where, [&] { parse_host(rest, link); });
    if (link.is_tls()) {
        parse_tls(setting, link);
    }
    const Setting* via = setting.find("via");
    link.transport = via == nullptr ? Transport::socket : Transport::dpdk;
    if (via != nullptr) {
        const std::optional<std::size_t> port = index_of(config.ports, via->string());
        if (!port) {
            via->fail(fmt::format("there is no port {}{}", quote(via->value),
                                  suggestion(via->value, names_of(config.ports))));
        }
        if (!link.host.empty()) {
            url.fail(quote(link.host) + " is not an address, which a DPDK port needs");
        }
        link.port = *port;
    }
    return link;
}

void allow_for(const Setting& setting, Scheme scheme, std::initializer_list<std::string_view> names,
               std::initializer_list<Scheme> schemes) {
    constexpr std::array<std::string_view, 7> titles{"UDP",  "TCP",   "SCTP",  "TLS",
                                                     "DTLS", "Kafka", "a file"};
    for (const std::string_view name : names) {
        if (const Setting* found = setting.find(name);
            found != nullptr && std::ranges::count(schemes, scheme) == 0) {
            std::vector<std::string_view> wanted;
            std::ranges::transform(schemes, std::back_inserter(wanted),
                                   [&](Scheme each) { return titles[static_cast<u8>(each)]; });
            found->fail(fmt::format("'{}' is only for {}, and this URL is for {}", name,
                                    fmt::join(wanted, ", "), titles[static_cast<u8>(scheme)]));
        }
    }
}

bool Link::is_protected() const {
    const auto last = std::ranges::find(kafka.properties.rbegin(), kafka.properties.rend(),
                                        "security.protocol", &Kafka::Property::name);
    return is_tls() ||
           (last != kafka.properties.rend() && (equal_ignoring_case(last->value, "ssl") ||
                                                equal_ignoring_case(last->value, "sasl_ssl")));
}

}  // namespace weir::config
