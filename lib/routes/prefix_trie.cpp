#include "routes/prefix_trie.hpp"

#include <array>
#include <bit>
#include <memory>
#include <utility>

#include "core/prefetch.hpp"

namespace weir::routes {
namespace {

constexpr unsigned stride = 8;
constexpr unsigned children = 1U << stride;

unsigned octet_at(u128 bits, unsigned depth) {
    return static_cast<u8>(bits >> (128 - stride - depth));
}

/// The bits of the children come first, and then those of the prefixes as in a binary heap.
unsigned bit_of_prefix(unsigned octet, unsigned length) {
    return children + ((children | octet) >> (stride - length));
}

unsigned bit_of(const PrefixTrie::Key& key, unsigned depth) {
    const unsigned octet = octet_at(key.bits, depth);
    return key.length > depth + stride ? octet : bit_of_prefix(octet, key.length - depth);
}

template <class T>
T* target_of(std::uintptr_t link) {
    return reinterpret_cast<T*>(link & ~std::uintptr_t{1});  // NOLINT(performance-no-int-to-ptr)
}

bool is_leaf(std::uintptr_t link) {
    return (link & 1) != 0;
}

}  // namespace

struct PrefixTrie::Leaf {
    Key key;
    Value value;

    bool covers(u128 bits) const { return Key::of(bits, key.length).bits == key.bits; }
};

struct PrefixTrie::Node {
    static constexpr unsigned words = 3 * children / 64;

    std::array<u16, words> before{};  // how many bits the earlier words have
    std::array<u64, words> bitmap{};

    unsigned count() const { return before.back() + std::popcount(bitmap.back()); }
    std::size_t size() const { return sizeof(Node) + (count() * sizeof(Slot)); }
    bool has(unsigned bit) const { return (bitmap[bit / 64] >> bit % 64 & 1) != 0; }
    unsigned rank(unsigned bit) const {
        return before[bit / 64] + std::popcount(bitmap[bit / 64] & ((u64{1} << bit % 64) - 1));
    }
    Slot* slots() const { return reinterpret_cast<Slot*>(const_cast<Node*>(this) + 1); }
    Slot& slot(unsigned bit) const { return slots()[rank(bit)]; }
    std::uintptr_t content(unsigned bit) const {
        return has(bit) ? slot(bit).load(std::memory_order_acquire) : 0;
    }

    /// A bit for each length at which it has a prefix of the octet.
    unsigned lengths(unsigned octet) const {
        unsigned found = 0;
#pragma GCC unroll 9
        for (unsigned length = 0; length <= stride; ++length) {
            found |= (has(bit_of_prefix(octet, length)) ? 1U : 0U) << length;
        }
        return found;
    }
};

PrefixTrie::Match PrefixTrie::find(u128 bits, unsigned longest) const {
    return find_below(root_.load(std::memory_order_acquire), 0, bits, longest);
}

PrefixTrie::Match PrefixTrie::find_below(Link link, unsigned depth, u128 bits, unsigned longest) {
    if (link == 0 || depth > longest) {
        return {};
    }
    if (is_leaf(link)) {
        const Leaf& leaf = *target_of<Leaf>(link);
        return leaf.key.length <= longest && leaf.covers(bits)
                   ? Match{.value = leaf.value, .length = leaf.key.length}
                   : Match();
    }
    const Node& node = *target_of<Node>(link);
    const unsigned octet = octet_at(bits, depth);
    if (const Match deeper = find_below(node.content(octet), depth + stride, bits, longest);
        deeper.value != 0) {
        return deeper;
    }
    const unsigned lengths = node.lengths(octet) & ((2U << std::min(stride, longest - depth)) - 1);
    const unsigned length = std::bit_width(lengths) - 1;
    return lengths == 0 ? Match()
                        : Match{.value = node.content(bit_of_prefix(octet, length)),
                                .length = depth + length};
}

/// All go down a level together. Most end at the deepest node on their way, and the others are then
/// looked up once more, in memory that is by now in the cache.
void PrefixTrie::find(std::span<Query> queries) {
    std::array<const Slot*, most_queries> slots;
    std::array<Link, most_queries> links;
    std::array<u8, most_queries> open;
    std::size_t count = 0;
    for (std::size_t i = 0; i < queries.size(); ++i) {
        queries[i].match = {};
        slots[i] = queries[i].trie == nullptr ? nullptr : &queries[i].trie->root_;
        open[count] = static_cast<u8>(i);
        count += slots[i] == nullptr ? 0 : 1;
    }
    for (unsigned depth = 0; count != 0; depth += stride) {
        const std::span going(open.data(), std::exchange(count, 0));
        for (const u8 i : going) {
            links[i] = slots[i]->load(std::memory_order_acquire);
            prefetch(target_of<u8>(links[i]));
            prefetch(target_of<u8>(links[i] + cache_line));
            prefetch(target_of<u8>(links[i] + sizeof(Node)));
        }
        for (const u8 i : going) {
            Query& query = queries[i];
            slots[i] = nullptr;
            if (links[i] != 0 && !is_leaf(links[i])) [[likely]] {
                const Node& node = *target_of<Node>(links[i]);
                const unsigned octet = octet_at(query.bits, depth);
                if (node.has(octet)) {
                    prefetch(slots[i] = &node.slot(octet));
                    open[count++] = i;
                } else if (const unsigned lengths = node.lengths(octet); lengths != 0) {
                    const unsigned length = std::bit_width(lengths) - 1;
                    prefetch(slots[i] = &node.slot(bit_of_prefix(octet, length)));
                    query.match.length = depth + length;
                }
            } else {
                query.match = find_below(links[i], depth, query.bits, 128);
            }
        }
    }
    for (std::size_t i = 0; i < queries.size(); ++i) {
        if (Query& query = queries[i]; slots[i] != nullptr) {
            query.match.value = slots[i]->load(std::memory_order_acquire);
        } else if (query.match.value == 0 && query.trie != nullptr) {
            query.match = query.trie->find(query.bits);
        }
    }
}

PrefixTrie::Value PrefixTrie::get(const Key& key) const {
    Link link = root_.load(std::memory_order_relaxed);
    for (unsigned depth = 0; link != 0 && !is_leaf(link); depth += stride) {
        const unsigned bit = bit_of(key, depth);
        link = target_of<Node>(link)->content(bit);
        if (bit >= children) {
            return link;
        }
    }
    return link != 0 && target_of<Leaf>(link)->key == key ? target_of<Leaf>(link)->value : 0;
}

void PrefixTrie::set(const Key& key, Value value) {
    const Link root = root_.load(std::memory_order_relaxed);
    if (const Link fresh = with(root, 0, key, value); fresh != root) {
        root_.store(fresh, std::memory_order_release);
    }
}

/// What must stand in the place of `link`.
PrefixTrie::Link PrefixTrie::with(Link link, unsigned depth, const Key& key, Value value) {
    if (link == 0) {
        return make_leaf(key, value);
    }
    if (is_leaf(link)) {
        const Leaf& leaf = *target_of<Leaf>(link);
        if (leaf.key == key) {
            memory_.retire(&leaf, sizeof leaf);
            return make_leaf(key, value);
        }
        if (value == 0) {
            return link;
        }
        const unsigned bit = bit_of(leaf.key, depth);
        if (bit >= children) {
            memory_.retire(&leaf, sizeof leaf);
        }
        link = toggled(Node(), bit, bit >= children ? leaf.value : link);
    }
    const Node& node = *target_of<Node>(link);
    const unsigned bit = bit_of(key, depth);
    const std::uintptr_t old = node.content(bit);
    const std::uintptr_t fresh = bit >= children ? value : with(old, depth + stride, key, value);
    if ((old == 0) != (fresh == 0)) {
        memory_.retire(&node, node.size());
        return toggled(node, bit, fresh);
    }
    if (fresh != old) {
        node.slot(bit).store(fresh, std::memory_order_release);
    }
    return link;
}

PrefixTrie::Link PrefixTrie::make_leaf(const Key& key, Value value) {
    return value == 0 ? 0
                      : reinterpret_cast<Link>(new (memory_.allocate(sizeof(Leaf)))
                                                   Leaf{.key = key, .value = value}) |
                            1;
}

/// A copy that has gained this slot, or without content has lost it.
PrefixTrie::Link PrefixTrie::toggled(const Node& node, unsigned bit, std::uintptr_t content) {
    const int change = content == 0 ? -1 : 1;
    Node head = node;
    head.bitmap[bit / 64] ^= u64{1} << bit % 64;
    for (unsigned word = (bit / 64) + 1; word < Node::words; ++word) {
        head.before[word] = static_cast<u16>(head.before[word] + change);
    }
    const unsigned count = head.count();
    if (count == 0) {
        return 0;
    }
    const Node* const copy = new (memory_.allocate(head.size())) Node(head);
    const unsigned place = node.rank(bit);
    for (unsigned at = 0; at < count; ++at) {
        std::construct_at(
            copy->slots() + at,
            at == place && content != 0
                ? content
                : node.slots()[at < place ? at : at - change].load(std::memory_order_relaxed));
    }
    return reinterpret_cast<Link>(copy);
}

void PrefixTrie::for_each(const std::function<void(const Key&, Value)>& visit) const {
    visit_below(root_.load(std::memory_order_relaxed), {}, visit);
}

void PrefixTrie::visit_below(Link link, const Key& path,
                             const std::function<void(const Key&, Value)>& visit) {
    if (link == 0) {
        return;
    }
    if (is_leaf(link)) {
        visit(target_of<Leaf>(link)->key, target_of<Leaf>(link)->value);
        return;
    }
    const Node& node = *target_of<Node>(link);
    const auto extended = [&](unsigned bits, unsigned length) {
        return length == 0 ? path
                           : Key{.bits = path.bits | u128{bits} << (128 - path.length - length),
                                 .length = path.length + length};
    };
    for (unsigned word = 0; word < Node::words; ++word) {
        for (u64 rest = node.bitmap[word]; rest != 0; rest &= rest - 1) {
            const unsigned bit = (64 * word) + std::countr_zero(rest);
            if (bit < children) {
                visit_below(node.content(bit), extended(bit, stride), visit);
            } else {
                const unsigned length = std::bit_width(bit - children) - 1;
                visit(extended(bit - children - (1U << length), length), node.content(bit));
            }
        }
    }
}

void PrefixTrie::release(Link link) {
    if (is_leaf(link)) {
        memory_.release(target_of<Leaf>(link), sizeof(Leaf));
    } else if (link != 0) {
        const Node& node = *target_of<Node>(link);
        for (unsigned at = 0; at < node.rank(children); ++at) {
            release(node.slots()[at]);
        }
        memory_.release(&node, node.size());
    }
}

}  // namespace weir::routes
