// The formats of outputs, and where each can go.
#include <fmt/format.h>

#include "config/sections.hpp"

namespace weir::config {
namespace {

using enum Scheme;
using exporting::Format;

void check_scheme(const Setting& setting, const Output& output) {
    const Scheme scheme = output.scheme;
    switch (output.settings.format) {
    case Format::ipfix:
        return;
    case Format::json:
        if (scheme == udp || scheme == dtls || scheme == sctp) {
            setting.fail(
                "JSON can go only to files, TCP, TLS and Kafka; here 'format' must be \"ipfix\"");
        }
        return;
    case Format::csv:
        if (scheme != file && scheme != tcp && scheme != tls) {
            setting.fail("CSV can go only to files, TCP and TLS");
        }
        return;
    case Format::netflow9:
    case Format::netflow5:
    case Format::raw:
        if (scheme != udp) {
            setting.fail(fmt::format("format \"{}\" goes only over UDP", setting.value));
        }
        return;
    }
}

void check_raw(const Setting& setting, const Output& output) {
    for (const char* name : {"collector", "sampling", "options", "export_time", "merge_templates",
                             "statistics", "flush", "template_refresh", "template_refresh_messages",
                             "template_copies", "options_refresh"}) {
        if (const Setting* found = setting.find(name)) {
            found->fail(
                fmt::format("a raw output changes nothing in a datagram, so it has no '{}'", name));
        }
    }
    const Setting* const origin = setting.find("origin");
    const bool spoofs = origin != nullptr && origin->choice({"none", "spoof"}) == 1;
    if (const Setting* port = setting.find("source_port"); port != nullptr && spoofs) {
        port->fail(
            "'source_port' cannot be set for raw copies with origin = \"spoof\", which keep their "
            "exporter's port");
    }
    if (const Setting* mtu = setting.find("mtu");
        mtu != nullptr && output.transport != Transport::dpdk) {
        mtu->fail(
            "'mtu' cannot be set for a raw output without 'via': the kernel fragments raw copies "
            "by the MTU of its route");
    }
}

}  // namespace

void parse_format(const Setting& setting, Output& output) {
    Format& format = output.settings.format;
    if (const Setting* found = setting.find("format")) {
        format = static_cast<Format>(
            found->choice({"ipfix", "json", "csv", "netflow9", "netflow5", "raw"}));
        check_scheme(*found, output);
    }
    if (output.is_raw()) {
        check_raw(setting, output);
    }
    if (const Setting* found = setting.find("columns")) {
        if (!is_text(format)) {
            found->fail(R"('columns' are for format = "csv" and "json")");
        }
        if (found->items().empty()) {
            found->fail("'columns' is empty");
        }
        std::ranges::copy(found->items(), std::back_inserter(output.columns));
    }
}

}  // namespace weir::config
