#pragma once

#include <optional>

#include "core/time.hpp"

namespace weir::exporting {

/// How an output tells its collector whose records these are.
enum class OriginMode : u8 { options, fields, spoof, none };

/// Which of the exporters' options records an output passes on.
enum class OptionsMode : u8 { all, no_statistics, none };

enum class Format : u8 { ipfix, json, csv, netflow9, netflow5, raw };

constexpr bool is_text(Format format) {
    return format == Format::json || format == Format::csv;
}

constexpr bool is_netflow(Format format) {
    return format == Format::netflow9 || format == Format::netflow5;
}

/// How an output deals with sampling rates.
enum class SamplingMode : u8 {
    as_sent,  // a domain is divided only where its collector could not tell the rates apart
    domains,
    scaled,
};

struct Settings {
    Format format = Format::ipfix;
    OriginMode origin = OriginMode::options;
    OptionsMode options = OptionsMode::all;
    SamplingMode sampling = SamplingMode::as_sent;
    bool sends_deltas = false;       // whatever counters the exporter has
    bool has_delta_columns = false;  // `bytes` and its like, which must add up to the traffic
    bool is_for_nfacctd = false;
    bool keep_export_time = false;
    bool merge_templates = false;
    bool is_archive = false;
    bool withdraws_unused = false;     // files and Kafka withdraw only to reuse an id
    bool tells_unprotected = false;    // it is protected, and some of its inputs are not
    Millis flush = 100;                // the longest that a message waits to fill up
    std::optional<Millis> statistics;  // without a period, they are sent only after a loss

    // For unreliable transports only.
    u64 destination = 0;  // a hash of its URL
    Millis template_refresh = minute;
    u32 template_refresh_messages = 1000;  // 0 for never
    Millis options_refresh = minute;
    u8 template_copies = 1;  // before its first use

    /// Text has no collectors with habits, so by default its records stay together and as they
    /// came.
    bool serves_collector() const { return !is_text(format) || sampling != SamplingMode::as_sent; }
};

}  // namespace weir::exporting
