// The filters of raw pipelines, which see no more of a datagram than its sender and its header.
#pragma once

#include <vector>

#include "collect/datagram.hpp"
#include "collect/message_header.hpp"
#include "process/select/filter.hpp"

namespace weir::replicate {

/// All that such a filter can test.
struct DatagramKey {
    net::Address exporter;  // all zero if a file does not tell
    u32 domain = 0;
    collect::Protocol protocol = collect::Protocol::unknown;

    static DatagramKey of(const collect::Datagram& datagram);

    bool operator==(const DatagramKey&) const = default;
};

/// Knows only the fields `exporter`, `domain` and `protocol`. Throws `ConfigError`.
process::filter::Filter parse_datagram_filter(const Setting& setting);

/// Shows a key as a batch of one record, for a `Matcher` of such a filter.
class KeyRecord : Pinned {
public:
    KeyRecord();

    /// It lasts until the next call.
    record::Batch show(const DatagramKey& key);

private:
    ipfix::LayoutPool layouts_;
    ipfix::LayoutPtr layout_;
    record::Source source_;
    record::Run run_{.envelope = {.source = &source_}, .end = 1};
    std::array<u8, 8> protocol_{};
    const u8* record_ = protocol_.data();
};

}  // namespace weir::replicate
