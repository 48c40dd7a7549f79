#pragma once

#include <array>

#include "ipfix/iana.hpp"

namespace weir::record {

/// NetFlow's IN_ and OUT_ counters.
struct PostCounter {
    ipfix::ElementId incoming;
    ipfix::ElementId outgoing;
};

inline constexpr std::array<PostCounter, 4> post_counters{
    {{.incoming = ie::octetDeltaCount, .outgoing = ie::postOctetDeltaCount},
     {.incoming = ie::packetDeltaCount, .outgoing = ie::postPacketDeltaCount},
     {.incoming = ie::octetTotalCount, .outgoing = ie::postOctetTotalCount},
     {.incoming = ie::packetTotalCount, .outgoing = ie::postPacketTotalCount}}};

}  // namespace weir::record
