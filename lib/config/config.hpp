// A configuration file as plain, validated data.
#pragma once

#include <algorithm>
#include <filesystem>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "collect/settings.hpp"
#include "config/control.hpp"
#include "config/device.hpp"
#include "config/http.hpp"
#include "config/name_index.hpp"
#include "core/log.hpp"
#include "core/setting.hpp"
#include "export/settings.hpp"
#include "export/sink.hpp"
#include "net/address.hpp"
#include "net/wire.hpp"
#include "routes/settings.hpp"

namespace weir::config {

struct Neighbor {
    net::Address address;
    net::Mac mac;
};

enum class BondMode : u8 { lacp, active_backup };

struct Port {
    std::string name;
    std::vector<Device> devices;  // one, or the members of a bond
    std::optional<BondMode> bond;
    std::vector<net::OwnAddress> addresses;
    std::vector<net::Address> gateways;  // at most one for each IP version
    std::optional<net::Mac> mac;
    std::vector<Neighbor> neighbors;
    Millis neighbor_refresh = 30 * second;
    bool has_own_mtu = false;  // from its setting
    u16 mtu = 1500;

    std::vector<u32> lcores;  // that receive; none for all
    u16 rx_queues = 0;        // 0 leaves these to Weir
    u16 tx_queues = 0;
    u32 rx_buffers = 0;  // for each lcore
    u32 tx_buffers = 0;
    u16 rx_descriptors = 4096;
    u16 tx_descriptors = 1024;
    u16 burst = 32;
    bool checksum_offload = true;
    std::optional<bool> isolate;
    u32 raw_outputs = 0;

    static constexpr u16 least_burst = 8;  // as cards read by eights
    static constexpr u16 largest_burst = 256;
    static constexpr std::size_t most_members = 8;

    bool is_virtual() const {
        return !devices.empty() && std::ranges::all_of(devices, &Device::is_virtual);
    }
    /// Its device or, of a bond, the mode and the members, each as `show` gives it.
    std::string describe(std::string (Device::*show)() const) const;
};

/// Which driver serves a link.
enum class Transport : u8 { dpdk, socket, file, kafka };
enum class Scheme : u8 { udp, tcp, sctp, tls, dtls, kafka, file };

struct Tls {
    std::filesystem::path certificate;
    std::filesystem::path key;
    std::filesystem::path ca;
    std::vector<std::string> peers;
    Location where;
};

struct Kafka {
    struct Property {
        std::string name;
        std::string value;
        Location where;
    };

    std::string brokers;
    std::string topic;
    std::vector<Property> properties;
    std::string group = "weir";
    std::vector<Setting> by;
    u32 buckets = 16;
};

/// Where an input listens, or where an output leads.
struct Link {
    std::string name;
    std::string url;
    Scheme scheme = Scheme::file;
    Transport transport = Transport::file;
    net::Endpoint endpoint;  // just the port, if there is a host
    std::string host;        // a name that has to be resolved
    std::size_t port = 0;    // for DPDK: an index into `ports`
    Tls tls;
    Kafka kafka;

    std::filesystem::path path;  // of a file; the pattern in the directory, taken as it is
    std::filesystem::path directory;
    std::string pattern;

    Location where;

    bool is_tls() const { return scheme == Scheme::tls || scheme == Scheme::dtls; }
    bool is_protected() const;
};

struct Input : Link {
    collect::Settings settings;
    Digest digest;                        // of its setting
    Digest source;                        // of those parts that it cannot change while it is open
    std::vector<std::size_t> downstream;  // the outputs that its records can reach
    std::size_t max_connections = 1024;
    std::size_t max_sender_connections = 512;
    std::size_t max_handshakes = 1024;  // a second

    // For files.
    Millis start = 0;
    Millis end = never;
    double pace = 0;  // 0 for full speed
};

struct Delivery {
    Millis reconnect = minute;
    Millis connect_timeout = 10 * second;  // for each address, with the handshake
    Millis linger = 5 * second;
    u64 queue = 64 << 20;
    u64 spool = 0;
    u64 rate_limit = 0;  // in octets a second; 0 for none
    u16 streams = 8;
    u32 lifetime = 0;  // in milliseconds; 0 for ever
    bool segmentation_offload = true;
};

enum class Compression : u8 { none, zstd, gzip, bzip2 };

struct Archive {
    Compression compression = Compression::none;
    Millis period = 0;
    u64 size = 0;

    bool rotates() const { return period != 0 || size != 0; }
};

inline constexpr unsigned dynamic_ports = 16384;

/// One of RFC 6335's.
constexpr u16 dynamic_port(std::size_t number) {
    return static_cast<u16>((3 * dynamic_ports) + (number % dynamic_ports));
}

struct Output : Link {
    static constexpr u16 least_mtu = 256;

    Digest digest;  // of its setting
    exporting::Settings settings;
    std::string_view collector;  // the preset, if any
    std::vector<Setting> columns;
    Delivery delivery;
    Archive archive;
    bool allows_cleartext = false;
    std::set<std::size_t> sources;    // the inputs whose records can reach it
    std::vector<std::size_t> groups;  // that it is a member of
    bool can_wait = true;             // as those are all files or Kafka
    bool is_fed_by_kafka = false;
    bool has_ipv6_input = false;
    bool is_named_alone = false;  // by some pipeline, and not only through groups
    bool has_own_mtu = false;     // from its setting
    u16 mtu = 1500;
    net::Endpoint source;            // for a socket, port 0 leaves the choice to the kernel
    bool picks_source_port = false;  // itself, as there is no kernel to do it

    // For DPDK.
    net::NextHop next_hop;
    std::optional<net::Mac> next_hop_mac;  // if it is a static neighbour

    /// With a host name, that of IPv6, which is the smaller.
    u16 largest_payload() const { return mtu - net::udp_overhead(endpoint.address); }
    bool is_raw() const { return settings.format == exporting::Format::raw; }
    bool can_spoof() const { return scheme == Scheme::udp && host.empty(); }
    bool has_spool() const {
        return delivery.spool != 0 && scheme != Scheme::udp && scheme != Scheme::file;
    }

    exporting::Sink::Traits traits() const;
};

/// Warnings of settings under which its `collector` is known to show something wrong.
std::vector<std::string> how_it_misleads(const Output& output);
/// What `weir check` adds to its name.
std::string describe_collector(const Output& output);

struct Group {
    std::string name;
    bool balances = false;  // or else it fails over
    std::vector<std::size_t> members;
    std::vector<Setting> by;
};

struct Pipeline {
    std::string name;
    std::vector<std::size_t> from_inputs;
    std::vector<std::size_t> from_pipelines;
    std::vector<Setting> steps;  // each step reads its own settings
    std::vector<std::size_t> to;
    std::vector<std::size_t> to_groups;
    std::vector<std::size_t> reaches;     // its outputs, and the members of its groups
    std::vector<std::size_t> downstream;  // those, and the outputs of the pipelines that it feeds
    std::optional<bool> is_private;
    bool is_fed_by_kafka = false;
    bool has_records = true;                // unless it leads only to raw outputs
    bool has_datagrams = false;             // for raw outputs
    std::vector<Setting> datagram_filters;  // its steps, if it has no records
    Location where;

    /// What the counters call a step: "2.aggregate".
    std::string label_of(std::size_t step) const {
        return std::to_string(step + 1) + '.' + steps[step].name;
    }
};

/// Whom Weir becomes after start-up.
struct Account {
    std::string user;
    u32 uid = 0;
    u32 gid = 0;

    bool operator==(const Account&) const = default;
};

/// What a worker does while it has no work.
enum class Idle : u8 { sleep, poll };

/// A standby does all but send.
enum class Role : u8 { active, standby };

struct Config {
    std::vector<std::string> eal;
    Idle idle = Idle::sleep;
    log::Level log_level = log::Level::info;
    std::optional<Role> role;  // at the start
    std::vector<Port> ports;
    std::vector<Input> inputs;
    std::vector<routes::Settings> routes;
    std::vector<Output> outputs;
    std::vector<Group> groups;
    std::vector<Pipeline> pipelines;  // each after those that feed it
    NameIndex pipeline_names;
    std::vector<Setting> element_files;
    std::optional<std::filesystem::path> state_dir;
    std::optional<Http> http;
    Control control;
    std::optional<Account> account;
    std::vector<std::string> warnings;
    Digest digest;                 // of all settings
    std::vector<Setting> lasting;  // those that a reload cannot change

    /// Throws a `ConfigError` that names them, if there are any.
    void refuse_lasting_changes(const Config& running) const;

    /// Whether all inputs are files, which then run on their own time.
    bool is_replay() const;

    /// The members of a Kafka group take over from one another, and a standby would discard its
    /// share.
    bool can_stand_by() const {
        return std::ranges::count(inputs, Scheme::kafka, &Link::scheme) == 0;
    }

    /// Throws `ConfigError`.
    static Config load(const std::filesystem::path& path);
};

}  // namespace weir::config
