#include "record/list_kind.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "core/endian.hpp"
#include "ipfix/iana.hpp"

namespace weir::record {

std::vector<u8> ListKind::head() const {
    std::vector<u8> list{semantic};
    append_uint(list, 2, item.id);
    append_uint(list, 2, static_cast<u64>(parts) * width);
    return list;
}

/// An exporter may send the numbers of an AS path in fewer octets.
void ListKind::append_text(std::string& out, Bytes value) const {
    if (item == ie::bgpExtendedCommunity || value.empty() ||
        (parts == 1 ? value.size() > sizeof(u64) : value.size() != std::size_t{parts} * width)) {
        fmt::format_to(std::back_inserter(out), "{:02x}", fmt::join(value, ""));
        return;
    }
    const std::size_t size = value.size() / parts;
    for (std::size_t at = 0; at < value.size(); at += size) {
        const fmt::format_int number(load_uint(value.subspan(at, size)));
        out.append(at == 0 ? "" : ":").append(number.data(), number.size());
    }
}

const ListKind* kind_of_list(ipfix::ElementId element) {
    constexpr u8 all_of = 3;
    constexpr u8 ordered = 4;
    static constexpr std::array<ListKind, 5> kinds{{
        {ie::bgpSourceCommunityList, ie::bgpDestinationCommunityList, ie::bgpCommunity, 2, 2,
         all_of},
        {ie::bgpSourceLargeCommunityList, ie::bgpDestinationLargeCommunityList,
         ie::bgpLargeCommunity, 3, 4, all_of},
        {ie::bgpSourceExtendedCommunityList, ie::bgpDestinationExtendedCommunityList,
         ie::bgpExtendedCommunity, 1, 8, all_of},
        {ie::bgpSourceAsPathList, ie::bgpSourceAsPathList, ie::bgpSourceAsNumber, 1, 4, ordered},
        {ie::bgpDestinationAsPathList, ie::bgpDestinationAsPathList, ie::bgpDestinationAsNumber, 1,
         4, ordered},
    }};
    const auto* kind = std::ranges::find_if(kinds, [&](const ListKind& each) {
        return each.source == element || each.destination == element;
    });
    return kind == kinds.end() ? nullptr : kind;
}

}  // namespace weir::record
