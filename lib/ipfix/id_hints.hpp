#pragma once

#include <array>

#include "core/types.hpp"

namespace weir::ipfix {

/// Where each template id is likely to be in some table, which saves a search of that. Few ids of
/// a domain carry much traffic. A hint can be wrong, or beyond the table's end.
class IdHints {
public:
    std::size_t operator[](u16 id) const { return places_[slot_of(id)]; }
    void set(u16 id, std::size_t place) { places_[slot_of(id)] = static_cast<u16>(place); }

private:
    static constexpr std::size_t slots = 8;

    /// Exporters count their ids up in either octet.
    static std::size_t slot_of(u16 id) { return (id + (3U * (id >> 8))) % slots; }

    std::array<u16, slots> places_{};
};

}  // namespace weir::ipfix
