#include <fmt/format.h>

#include <thread>

#include "app/commands/commands.hpp"
#include "app/traffic/export_model.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "drivers/file/capture_file.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "net/frame_builder.hpp"

namespace weir::app {
namespace {

using traffic::ExportModel;

net::Endpoint parse_endpoint(std::string_view option, std::string_view text) {
    constexpr std::string_view scheme = "udp://";
    text.remove_prefix(text.starts_with(scheme) ? scheme.size() : 0);
    return blame({.file = std::string(option)},
                 [&] { return net::Endpoint::parse(text, ipfix::default_port); });
}

/// The first routers are in 198.51.100.0/24, and any more in 198.18.0.0/15.
net::Endpoint router(u32 number, bool v4) {
    constexpr u32 documentation_hosts = 254;
    const u32 address = number < documentation_hosts ? 0xC6336401 + number : 0xC6130000 + number;
    return {.address = v4 ? net::Address::v4(address)
                          : net::Address{.high = 0x20010DB8EEEE0000, .low = number + u64{1}},
            .port = static_cast<u16>(50000 + (number % 10000))};
}

ExportModel::Totals write_capture(const GenOptions& options, Millis start) {
    const net::Endpoint destination = parse_endpoint("--destination", options.destination);
    const std::optional<net::Mac> mac = net::Mac::parse(options.destination_mac);
    if (!mac) {
        throw ConfigError("--destination-mac: " + quote(options.destination_mac) +
                          " is not a MAC address");
    }
    drivers::file::CaptureWriter capture(options.output);
    std::vector<u8> frame;
    ExportModel model(
        options.seed, start, options.exporters, options.hosts, [&](u32 exporter, Bytes message) {
            const net::FrameBuilder builder({{2, 0, 0, 0, 0, 1}}, *mac,
                                            router(exporter, destination.address.is_v4()),
                                            destination);
            frame.resize(builder.header_size());
            append_bytes(frame, message);
            builder.finish(frame.data(), static_cast<u16>(message.size()));
            capture.write(frame, start + minute);
        });
    while (model.totals().records < options.records) {
        model.emit_records(options.records - model.totals().records);
    }
    capture.finish();
    return model.totals();
}

/// All routers share one socket, and differ in their Observation Domain.
ExportModel::Totals send(const GenOptions& options, Millis start) {
    const net::Endpoint peer = parse_endpoint("--send", options.send);
    const Descriptor socket = drivers::socket::open_udp_to(peer, 0);
    drivers::socket::SocketAddress address(peer);
    ExportModel model(
        options.seed, start, options.exporters, options.hosts, [&](u32, Bytes message) {
            if (sendto(socket.get(), message.data(), message.size(), 0, address.get(),
                       drivers::socket::SocketAddress::size) < 0) {
                throw Failure(
                    fmt::format("sending failed: {}: {}", peer.text(), error_text(errno)));
            }
        });
    const auto began = std::chrono::steady_clock::now();
    for (u64 sent = 0; (sent = model.totals().records) < options.records;) {
        const std::chrono::duration<double> due(static_cast<double>(sent) /
                                                static_cast<double>(options.rate));
        std::this_thread::sleep_until(began + due);
        model.emit_records(options.records - sent);
    }
    return model.totals();
}

}  // namespace

int gen(const GenOptions& options) {
    if (options.output.empty() && options.send.empty()) {
        throw ConfigError("say where the traffic goes: --output FILE, or --send ADDRESS:PORT");
    }
    const Millis start =
        options.start != 0 ? options.start * second : ((wall_millis() / minute) - 1) * minute;
    const auto totals = options.send.empty() ? write_capture(options, start) : send(options, start);
    // With "-" the capture itself is the result.
    if (options.output != "-") {
        print(fmt::format(R"({{"records": {}, "octets": {}, "packets": {}, "datagrams": {}}})"
                          "\n",
                          totals.records, totals.octets, totals.packets, totals.datagrams));
    }
    return 0;
}

}  // namespace weir::app
