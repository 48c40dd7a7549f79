#pragma once

#include <atomic>
#include <functional>
#include <span>

#include "net/address.hpp"
#include "routes/reclaimer.hpp"

namespace weir::routes {

/// Finds the longest prefix of a key while one writer changes the prefixes.
///
/// Each node takes eight bits. A bitmap tells which children and prefixes it has, and their slots
/// follow it without gaps. A prefix that is alone below a child is a small leaf instead. A slot is
/// changed in place, and a node that gains or loses one is replaced.
class PrefixTrie : Pinned {
public:
    using Value = std::uintptr_t;  // 0 for none

    /// The bits begin at the top, and are 0 beyond the length.
    struct Key {
        u128 bits = 0;
        unsigned length = 0;

        static u128 bits_of(const net::Address& address) {
            return address.is_v4() ? u128{address.v4_value()} << 96 : address.number();
        }
        static Key of(u128 bits, unsigned length) {
            return {.bits = length == 0 ? 0 : bits & ~u128{0} << (128 - length), .length = length};
        }
        bool operator==(const Key&) const = default;
    };

    struct Match {
        Value value = 0;
        unsigned length = 0;
    };

    struct Query {
        const PrefixTrie* trie = nullptr;  // null finds nothing
        u128 bits = 0;
        Match match;
    };
    static constexpr std::size_t most_queries = 64;

    explicit PrefixTrie(Reclaimer& memory) : memory_(memory) {}
    ~PrefixTrie() { release(root_); }

    /// Among the prefixes of at most this length.
    Match find(u128 bits, unsigned longest = 128) const;
    /// The same for several, whose cache misses then overlap.
    static void find(std::span<Query> queries);

    // For the writer.

    Value get(const Key& key) const;
    void set(const Key& key, Value value);
    void for_each(const std::function<void(const Key&, Value)>& visit) const;

private:
    using Link = std::uintptr_t;  // to a node, or with its lowest bit to a leaf
    using Slot = std::atomic<std::uintptr_t>;
    struct Node;
    struct Leaf;

    static Match find_below(Link link, unsigned depth, u128 bits, unsigned longest);
    static void visit_below(Link link, const Key& path,
                            const std::function<void(const Key&, Value)>& visit);
    Link with(Link link, unsigned depth, const Key& key, Value value);
    Link make_leaf(const Key& key, Value value);
    Link toggled(const Node& node, unsigned bit, std::uintptr_t content);
    void release(Link link);

    Reclaimer& memory_;
    Slot root_ = 0;
};

}  // namespace weir::routes
