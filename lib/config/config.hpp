// A configuration file as plain, validated data.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "collect/settings.hpp"
#include "core/setting.hpp"
#include "export/settings.hpp"
#include "net/address.hpp"
#include "net/wire.hpp"

namespace weir::config {

struct Neighbor {
    net::Address address;
    net::Mac mac;
};

struct Port {
    std::string name;
    std::string device;  // a PCI address or a virtual device, with its arguments
    std::vector<net::Prefix> addresses;
    std::vector<net::Address> gateways;  // at most one for each IP version
    std::optional<net::Mac> mac;
    std::vector<Neighbor> neighbors;
    u16 mtu = 1500;

    bool is_virtual() const { return device.starts_with("net_"); }
    std::string device_name() const { return device.substr(0, device.find(',')); }
};

enum class Transport : u8 { dpdk, socket, file };

/// Where an input listens, or where an output leads.
struct Link {
    std::string name;
    std::string url;
    Transport transport = Transport::file;
    net::Endpoint endpoint;      // unless it is a file
    std::filesystem::path path;  // of a file
    std::size_t port = 0;        // for DPDK: an index into `ports`
    Location where;
};

struct Input : Link {
    collect::Settings settings;
};

struct Output : Link {
    exporting::Settings settings;
    u16 mtu = 1500;
    net::Endpoint source;  // for a socket, port 0 leaves the choice to the kernel
    net::Mac next_hop;     // for DPDK

    u16 largest_payload() const { return mtu - net::udp_overhead(endpoint.address); }
};

struct Pipeline {
    std::string name;
    std::vector<std::size_t> from_inputs;
    std::vector<std::size_t> from_pipelines;
    std::vector<Setting> steps;  // each step reads its own settings
    std::vector<std::size_t> to;
    std::optional<bool> is_private;
    Location where;
};

struct Config {
    std::vector<std::string> eal;
    std::vector<Port> ports;
    std::vector<Input> inputs;
    std::vector<Output> outputs;
    std::vector<Pipeline> pipelines;  // each after those that feed it
    std::vector<Setting> element_files;
    std::optional<std::filesystem::path> state_dir;
    std::vector<std::string> warnings;

    /// Whether all inputs are files, which then run on their own time.
    bool is_replay() const;

    /// Throws `ConfigError`.
    static Config load(const std::filesystem::path& path);
};

}  // namespace weir::config
