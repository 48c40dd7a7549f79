#include "app/query/scope.hpp"

#include <algorithm>
#include <optional>

namespace weir::app::query {
namespace {

using drivers::file::FrameIndex;
using process::filter::Guard;

bool is_indexed(ipfix::ElementId element) {
    return std::ranges::count(FrameIndex::host_elements, element) != 0;
}

/// Nothing if the guard is not about hosts alone, or about so many that any frame seems to hold
/// one.
std::optional<std::vector<u64>> hosts_of(const Guard& guard) {
    constexpr std::size_t most_hosts = 256;
    std::vector<u64> hashes;
    for (const Guard::Term& term : guard.terms) {
        if (term.kind != Guard::Kind::address ||
            !std::ranges::all_of(term.field.elements, is_indexed)) {
            return std::nullopt;
        }
        for (const auto& [first, last] : term.keys->ranges) {
            if (last - first >= most_hosts - hashes.size()) {
                return std::nullopt;
            }
            for (u128 step = 0; step <= last - first; ++step) {
                hashes.push_back(FrameIndex::hash_of(net::Address::of(first + step)));
            }
        }
    }
    return hashes;
}

}  // namespace

void Scope::add_hosts(std::span<const Guard> guards) {
    for (const Guard& guard : guards) {
        if (std::optional<std::vector<u64>> hashes = hosts_of(guard)) {
            hosts.push_back(std::move(*hashes));
        }
    }
}

bool Scope::touches(const FrameIndex& frame) const {
    return touches(drivers::file::TimeSpan{.earliest = frame.earliest, .latest = frame.latest}) &&
           std::ranges::all_of(hosts, [&](const std::vector<u64>& hashes) {
               return std::ranges::any_of(hashes, [&](u64 hash) { return frame.may_hold(hash); });
           });
}

}  // namespace weir::app::query
