// What each collector must be sent in order to show the right router and the right totals.
#include <fmt/format.h>

#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

using exporting::Format;
using exporting::OriginMode;
using exporting::SamplingMode;

struct Preset {
    std::string_view name;
    SamplingMode sampling;
    OriginMode origin = OriginMode::spoof;
    OriginMode origin_without_spoofing = OriginMode::spoof;
    bool has_one_rate_per_address = false;
    bool reads_no_rate = false;
    bool keeps_first_version5_rate = false;
};

// GoFlow2 and Akvorado count the packet sections themselves, so their rate has to stay.
constexpr std::array<Preset, 6> presets{{
    {.name = "nfdump", .sampling = SamplingMode::scaled, .keeps_first_version5_rate = true},
    {.name = "pmacct",
     .sampling = SamplingMode::scaled,
     .origin = OriginMode::options,
     .origin_without_spoofing = OriginMode::options},
    {.name = "fastnetmon", .sampling = SamplingMode::scaled, .has_one_rate_per_address = true},
    {.name = "goflow2", .sampling = SamplingMode::domains},
    {.name = "akvorado", .sampling = SamplingMode::domains},
    {.name = "ipfixcol2",
     .sampling = SamplingMode::scaled,
     .origin_without_spoofing = OriginMode::fields,
     .reads_no_rate = true},
}};

/// NetFlow v5 has neither options records nor further fields, and collectors differ in how they
/// read the rate in its header. Nothing else can tell an IPv6 router to any of them.
Preset for_output(Preset preset, const Output& output) {
    if (!output.endpoint.address.is_v4()) {
        preset.origin = OriginMode::spoof;
    }
    if (output.settings.format == Format::netflow5) {
        preset.sampling = SamplingMode::scaled;
        preset.origin = preset.origin_without_spoofing = OriginMode::spoof;
        preset.has_one_rate_per_address = false;
    }
    return preset;
}

bool has_traffic_column(const Output& output) {
    constexpr std::array<std::string_view, 4> names{"bytes", "packets", "total_bytes",
                                                    "total_packets"};
    return output.columns.empty()
               ? output.settings.format == Format::csv
               : std::ranges::find_first_of(output.columns, names, {}, &Setting::value) !=
                     output.columns.end();
}

constexpr std::array<std::string_view, 3> sampling_names{"as_sent", "domains", "scaled"};
constexpr std::array<std::string_view, 4> origin_names{"options", "fields", "spoof", "none"};

}  // namespace

void parse_collector(const Setting& setting, Output& output) {
    exporting::Settings& settings = output.settings;
    const OriginMode usual_origin =
        settings.format == Format::netflow5 ? OriginMode::none : OriginMode::options;
    settings.origin = usual_origin;
    settings.sends_deltas = exporting::is_netflow(settings.format);
    if (const Setting* found = setting.find("collector")) {
        const Preset preset =
            for_output(presets[found->choice(
                           {"nfdump", "pmacct", "fastnetmon", "goflow2", "akvorado", "ipfixcol2"})],
                       output);
        const OriginMode origin =
            output.can_spoof() ? preset.origin : preset.origin_without_spoofing;
        output.collector = preset.name;
        settings.sampling = preset.sampling;
        settings.origin =
            origin == OriginMode::spoof && !output.can_spoof() ? usual_origin : origin;
        settings.sends_deltas = true;
        settings.is_for_nfacctd = preset.name == "pmacct";
    }
    if (const Setting* found = setting.find("sampling")) {
        settings.sampling =
            static_cast<SamplingMode>(found->choice({"as_sent", "domains", "scaled"}));
    }
    settings.has_delta_columns =
        settings.sampling == SamplingMode::scaled && has_traffic_column(output);
    if (const Setting* found = setting.find("origin")) {
        settings.origin =
            static_cast<OriginMode>(found->choice({"options", "fields", "spoof", "none"}));
    }
}

std::vector<std::string> how_it_misleads(const Output& output) {
    const exporting::Settings& settings = output.settings;
    const bool is_version5 = settings.format == Format::netflow5;
    std::vector<std::string> warnings;
    const auto warn = [&](std::string_view outcome, std::string_view remedy) {
        warnings.push_back(fmt::format(
            "{}: behind output {}, {} {}; {}", output.where.text(), quote(output.name),
            output.collector.empty() ? "a collector" : output.collector, outcome, remedy));
    };
    const auto* named = std::ranges::find(presets, output.collector, &Preset::name);
    if (named == presets.end()) {
        if (is_version5 &&
            (settings.origin == OriginMode::options || settings.origin == OriginMode::fields)) {
            warn("shows Weir as the only router",
                 R"(NetFlow v5 can tell the router only by origin = "spoof")");
        }
        return warnings;
    }
    const Preset preset = for_output(*named, output);
    if (exporting::is_text(settings.format)) {
        warn("cannot read the records", R"(it needs format = "ipfix")");
    }
    if (settings.origin != OriginMode::spoof && settings.origin != preset.origin_without_spoofing) {
        const OriginMode needed =
            output.can_spoof() ? preset.origin : preset.origin_without_spoofing;
        warn("shows Weir as the only router",
             fmt::format(R"(it needs origin = "{}"{})", origin_names[static_cast<u8>(needed)],
                         needed == OriginMode::spoof && !output.can_spoof()
                             ? ", which needs a UDP URL with an IP address"
                             : ""));
    }
    if (output.has_ipv6_input && output.scheme == Scheme::udp &&
        settings.origin != OriginMode::fields &&
        (settings.origin != OriginMode::spoof || output.endpoint.address.is_v4())) {
        warn("shows Weir in place of each router that exports over IPv6",
             R"(it needs an IPv6 address in its URL, and origin = "spoof")");
    }
    const std::string remedy = fmt::format(R"(it needs sampling = "{}")",
                                           sampling_names[static_cast<u8>(preset.sampling)]);
    if (settings.sampling == SamplingMode::scaled) {
        return warnings;
    }
    if (preset.reads_no_rate) {
        warn("does not scale sampled flows", remedy);
    } else if (preset.has_one_rate_per_address) {
        warn("scales all flows from one address by the latest rate", remedy);
    } else if (is_version5 && preset.keeps_first_version5_rate) {
        warn("keeps the first rate of each engine, which may differ once Weir has restarted",
             remedy);
    } else if (settings.sampling == SamplingMode::as_sent &&
               !exporting::is_netflow(settings.format)) {
        warn("may misread a router that has several samplers", remedy);
    }
    return warnings;
}

std::string describe_collector(const Output& output) {
    const exporting::Settings& settings = output.settings;
    const std::string_view sampling = sampling_names[static_cast<u8>(settings.sampling)];
    if (output.collector.empty()) {
        return settings.sampling == SamplingMode::as_sent
                   ? ""
                   : fmt::format(R"( with sampling = "{}")", sampling);
    }
    return fmt::format(R"( for {}, with sampling = "{}" and origin = "{}")", output.collector,
                       sampling, origin_names[static_cast<u8>(settings.origin)]);
}

}  // namespace weir::config
