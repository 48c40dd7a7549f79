// How an output delivers, and groups of outputs.
#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/sections.hpp"
#include "core/text.hpp"
#include "format/netflow/framing.hpp"
#include "ipfix/wire.hpp"

namespace weir::config {
namespace {

using enum Scheme;

void parse_archive(const Setting& setting, Output& output) {
    Archive& archive = output.archive;
    const std::string extension = output.path.extension().string();
    archive.compression = extension == ".zst"   ? Compression::zstd
                          : extension == ".gz"  ? Compression::gzip
                          : extension == ".bz2" ? Compression::bzip2
                                                : Compression::none;
    if (const Setting* found = setting.find("compression")) {
        archive.compression =
            static_cast<Compression>(found->choice({"none", "zstd", "gzip", "bzip2"}));
    }
    if (const Setting* found = setting.find("rotate")) {
        archive.period = found->duration(second, 366 * day);
        if (archive.period % second != 0) {
            found->fail("'rotate' must be whole seconds");
        }
    }
    if (const Setting* found = setting.find("rotate_size")) {
        archive.size = found->size(1 << 10, u64{1} << 50);
    }
    output.settings.is_archive = archive.rotates();
    if (output.pattern == "-") {
        if (archive.rotates()) {
            setting.require("url").fail("standard output cannot be rotated");
        }
        output.path = "/dev/stdout";
    }
}

}  // namespace

void parse_delivery(const Setting& setting, const Config& config, Output& output) {
    const Scheme scheme = output.scheme;
    allow_for(setting, scheme,
              {"mtu", "template_refresh", "template_refresh_messages", "template_copies",
               "options_refresh"},
              {udp, dtls});
    allow_for(setting, scheme, {"source_port", "segmentation_offload"}, {udp});
    allow_for(setting, scheme, {"reconnect"}, {udp, tcp, sctp, tls, dtls});
    allow_for(setting, scheme, {"connect_timeout"}, {tcp, sctp, tls, dtls});
    allow_for(setting, scheme, {"queue", "rate_limit", "allow_cleartext"},
              {udp, tcp, sctp, tls, dtls, kafka});
    allow_for(setting, scheme, {"spool"}, {tcp, sctp, tls, dtls, kafka});
    allow_for(setting, scheme, {"linger"}, {tcp, sctp, tls, dtls, kafka, file});
    allow_for(setting, scheme, {"streams", "lifetime"}, {sctp});
    allow_for(setting, scheme, {"by", "buckets"}, {kafka});
    allow_for(setting, scheme, {"compression", "rotate", "rotate_size"}, {file});
    const auto read = [&](std::string_view name, auto& value, auto accessor, u64 least, u64 most) {
        if (const Setting* found = setting.find(name)) {
            value = static_cast<std::remove_reference_t<decltype(value)>>(
                (found->*accessor)(least, most));
        }
    };
    output.settings.withdraws_unused = scheme == tcp || scheme == tls || scheme == sctp;
    read("template_copies", output.settings.template_copies, &Setting::integer, 1, 10);
    Delivery& delivery = output.delivery;
    delivery.spool = config.state_dir && output.name.find_first_not_of('.') != std::string::npos
                         ? u64{1} << 30
                         : 0;
    read("reconnect", delivery.reconnect, &Setting::duration, 10, day);
    read("connect_timeout", delivery.connect_timeout, &Setting::duration, 10, day);
    read("linger", delivery.linger, &Setting::duration, 0, day);
    read("queue", delivery.queue, &Setting::size, 1 << 10, u64{1} << 42);
    read("rate_limit", delivery.rate_limit, &Setting::size, 100, u64{1} << 40);
    read("streams", delivery.streams, &Setting::integer, 1, 256);
    read("lifetime", delivery.lifetime, &Setting::duration, 1, day);
    read("buckets", output.kafka.buckets, &Setting::integer, 1, 4096);
    if (const Setting* found = setting.find("spool");
        found != nullptr && found->size(0, u64{1} << 50) != 0 && delivery.spool == 0) {
        found->fail(config.state_dir
                        ? "an output whose name is only dots cannot have a spool"
                        : "a spool needs the setting 'state_dir', which names the folder for it");
    }
    read("spool", delivery.spool, &Setting::size, 0, u64{1} << 50);
    std::ranges::copy(setting.items_of("by"), std::back_inserter(output.kafka.by));
    if (const Setting* found = setting.find("allow_cleartext")) {
        output.allows_cleartext = found->boolean();
    }
    if (const Setting* found = setting.find("segmentation_offload")) {
        if (output.transport == Transport::dpdk) {
            found->fail(
                "'segmentation_offload' is for kernel sockets, not for an output with 'via'");
        }
        delivery.segmentation_offload = found->boolean();
    }
    if (scheme == file) {
        parse_archive(setting, output);
    }
}

void add_group(const Setting& setting, NameIndex& names, Config& config) {
    constexpr std::size_t most_members = 64;
    setting.allow_only({"name", "group", "members", "by"});
    Group group{.name = parse_name(setting),
                .balances = setting.require("group").choice({"failover", "balance"}) == 1};
    if (!names.add(group.name)) {
        setting.fail(fmt::format("two outputs are named {}", quote(group.name)));
    }
    for (const Setting& item : setting.require("members").items()) {
        const std::optional<std::size_t> member = names.find(item.string());
        if (!member || *member >= config.outputs.size()) {
            item.fail(fmt::format("there is no output {} with a URL{}", quote(item.value),
                                  suggestion(item.value, names_of(config.outputs))));
        }
        if (std::ranges::count(group.members, *member) != 0) {
            item.fail(quote(item.value) + " is listed twice");
        }
        group.members.push_back(*member);
        config.outputs[*member].groups.push_back(config.groups.size());
    }
    if (group.members.empty() || group.members.size() > most_members) {
        setting.require("members").fail(
            fmt::format("a group needs 1 to {} 'members'", most_members));
    }
    if (const Setting* by = setting.find("by");
        by != nullptr && (!group.balances || by->items().empty())) {
        by->fail("'by' needs group = \"balance\", and at least one field to balance by");
    }
    std::ranges::copy(setting.items_of("by"), std::back_inserter(group.by));
    config.groups.push_back(std::move(group));
}

exporting::Sink::Traits Output::traits() const {
    // The header, nonce and tag of a record, with the ciphers that Weir offers.
    constexpr u16 dtls_overhead = 37;
    constexpr u16 largest_dtls_record = 16384;
    if (scheme == udp || scheme == dtls) {
        const u16 payload =
            scheme == udp ? largest_payload()
                          : std::min<u16>(largest_payload() - dtls_overhead, largest_dtls_record);
        auto datagrams = exporting::Sink::Traits::of_udp(payload, endpoint.address);
        datagrams.is_queued = transport != Transport::dpdk;
        return format::netflow::fit(settings.format, datagrams);
    }
    // Larger messages would save few headers, and the open ones would crowd the cache. Those for
    // Kafka each bring their templates along.
    return {.largest_message = ipfix::largest_message,
            .usual_message = scheme == Scheme::kafka ? u16{32 << 10} : u16{8 << 10},
            .reliable = true,
            .is_queued = true,
            .is_read_by_context = scheme == Scheme::kafka || settings.is_archive ||
                                  settings.format != exporting::Format::ipfix};
}

}  // namespace weir::config
