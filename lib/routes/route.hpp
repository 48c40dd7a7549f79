#pragma once

#include <array>
#include <atomic>
#include <compare>
#include <span>
#include <string_view>

#include "core/time.hpp"
#include "net/address.hpp"
#include "routes/family.hpp"

namespace weir::routes {

/// Which of its tables a router is telling of, the most telling first.
enum class Feed : u8 { local, post_policy, pre_policy, out_post_policy, out_pre_policy };

constexpr std::string_view name_of(Feed feed) {
    constexpr std::array<std::string_view, 5> names{"loc-rib", "post-policy", "pre-policy",
                                                    "out-post-policy", "out-pre-policy"};
    return names[static_cast<u8>(feed)];
}

struct PeerKey {
    net::Address address;
    u64 distinguisher = 0;  // of its VRF
    u32 identifier = 0;     // only if the address is link-local, as several may have the same
    Feed feed = Feed::pre_policy;

    auto operator<=>(const PeerKey&) const = default;

    static bool needs_identifier(const net::Address& address) {
        return address.number() >> 118 == 0x3FA;
    }

    PeerKey with(Feed other) const {
        PeerKey key = *this;
        key.feed = other;
        return key;
    }
    /// The same for all feeds of a neighbour. The Loc-RIB is one of its own.
    PeerKey neighbour() const { return with(feed == Feed::local ? feed : Feed::pre_policy); }
};

/// One feed of one BGP neighbour, from when it comes up until its routes are gone.
struct Peer : Pinned {
    Peer(const PeerKey& own_key, u32 as) : key(own_key), as_number(as) {}

    const PeerKey key;
    const u32 as_number;
    std::atomic<Families> usable = 0;   // flows get only its routes of these
    std::atomic<bool> is_down = false;  // so that its routes are only kept

    // For the writer, and apart from what the readers need.
    alignas(cache_line) u64 routes = 0;
    u64 connection = 0;     // that has brought it up
    Millis expiry = never;  // once it is down
    Families negotiated = 0;
    Families announced = 0;
    Families ended = 0;          // by an End-of-RIB
    Families expired = 0;        // whose kept routes are to be removed
    Families with_path_ids = 0;  // whose messages have proved to have them
    bool is_filtered = false;    // a Loc-RIB of which the router sends only a part
};

enum class List : u8 { as_path, communities, extended_communities, large_communities };
inline constexpr std::array<u8, 4> item_sizes{4, 4, 8, 12};

/// The attributes of a path, which all prefixes of a peer share that have the same. The items of
/// the lists follow it, in network order. It has no padding, so that it can be compared by octets.
struct Route {
    enum Flag : u8 { has_local_pref = 1, has_med = 2 };
    static constexpr unsigned family_shift = 2;

    u32 references = 0;
    u16 path_length = 0;  // as BGP counts it
    u8 origin = 0;
    u8 flags = 0;  // and above them its family
    const Peer* peer = nullptr;
    u32 origin_as = 0;  // 0 for none
    u32 next_as = 0;
    net::Address next_hop;
    u32 local_pref = 100;
    u32 med = 0;
    std::array<u16, 4> sizes{};

    Families family() const { return flags >> family_shift; }
    bool is_usable() const {
        return (peer->usable.load(std::memory_order_relaxed) & family()) != 0;
    }

    std::size_t size() const { return sizeof(Route) + sizes[0] + sizes[1] + sizes[2] + sizes[3]; }

    Bytes items(List list) const {
        const auto* at = reinterpret_cast<const u8*>(this + 1);
        for (u8 earlier = 0; earlier < static_cast<u8>(list); ++earlier) {
            at += sizes[earlier];
        }
        return {at, sizes[static_cast<u8>(list)]};
    }

    std::string_view content() const {
        return {reinterpret_cast<const char*>(this) + sizeof references,
                size() - sizeof references};
    }
};
static_assert(std::has_unique_object_representations_v<Route>);

struct Path {
    const Route* route = nullptr;
    u32 id = 0;     // of ADD-PATH
    u32 count = 0;  // in the first of an array
};

/// The paths of a prefix, the best first, as a trie holds them: most often one route, and else an
/// array, which the lowest bit marks.
class Paths {
public:
    explicit Paths(std::uintptr_t value) : value_(value) {}

    static std::uintptr_t value_of(const Route* only) {
        return reinterpret_cast<std::uintptr_t>(only);
    }
    static std::uintptr_t value_of(const Path* array) {
        return reinterpret_cast<std::uintptr_t>(array) | 1;
    }

    bool is_array() const { return (value_ & 1) != 0; }
    const void* memory() const {
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        return reinterpret_cast<const void*>(value_ & ~std::uintptr_t{1});
    }

    /// It lasts as long as this does.
    std::span<const Path> all() const {
        const Path* const first = is_array() ? static_cast<const Path*>(memory()) : &only_;
        return {first, first->count};
    }

private:
    std::uintptr_t value_;
    Path only_{.route = static_cast<const Route*>(memory()), .count = value_ == 0 ? 0U : 1U};
};

}  // namespace weir::routes
