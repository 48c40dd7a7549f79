#include "process/distribute/branch_index.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <tuple>
#include <utility>

namespace weir::process::distribute {

using filter::Guard;

namespace {

/// Exporters may share one, which only gives a filter more records to reject.
u64 base_of(const net::Address& exporter) {
    return exporter.hash() << 32;
}

}  // namespace

BranchIndex::BranchIndex(std::span<const Guard* const> guards) {
    constexpr u128 first_v4 = net::Address::v4(0).number();
    constexpr u128 last_v4 = net::Address::v4(~u32{0}).number();
    std::vector<std::array<std::vector<Edge>, 2>> edges;
    const auto add = [](std::vector<Edge>& list, u128 first, u128 last, u128 largest, u32 group) {
        list.push_back({.key = first, .group = group, .opens = true});
        if (last != largest) {
            list.push_back({.key = last + 1, .group = group, .opens = false});
        }
    };
    const auto add_addresses = [&](auto& lists, u128 first, u128 last, u32 group) {
        if (first <= last_v4 && last >= first_v4) {
            add(lists[0], std::max(first, first_v4) - first_v4, std::min(last, last_v4) - first_v4,
                ~u64{0}, group);
        }
        if (first < first_v4 || last > last_v4) {
            add(lists[1], first, last, ~u128{0}, group);
        }
    };
    // The keys of a list that many filters name are entered once.
    std::map<std::tuple<std::size_t, const Guard::Keys*, u64>, u32> known;
    std::vector<Group> groups;
    for (u32 branch = 0; branch < guards.size(); ++branch) {
        for (const Guard::Term& term :
             guards[branch] == nullptr ? std::span<const Guard::Term>() : guards[branch]->terms) {
            const std::size_t field = field_for(term);
            edges.resize(fields_.size());
            const u64 base = term.exporter ? base_of(net::Address::of(term.exporter->address)) : 0;
            const auto [found, is_new] =
                known.try_emplace({field, term.keys.get(), base}, groups.size());
            const u32 group = found->second;
            groups.resize(known.size());
            groups[group].push_back(branch);
            if (!is_new) {
                continue;
            }
            for (const auto& [first, last] : term.keys->ranges) {
                if (term.kind != Guard::Kind::address) {
                    add(edges[field][0], base + first, base + last, ~u64{0}, group);
                } else {
                    add_addresses(edges[field], first, last, group);
                }
            }
        }
    }
    for (std::size_t field = 0; field < fields_.size(); ++field) {
        flatten(std::move(edges[field][0]), groups, fields_[field].narrow);
        flatten(std::move(edges[field][1]), groups, fields_[field].wide);
    }
    lists_.clear();
}

std::size_t BranchIndex::field_for(const Guard::Term& term) {
    const auto found = std::ranges::find_if(fields_, [&](const Field& known) {
        // The two ends of `host` have one text.
        return known.name.text == term.field.text && known.name.elements == term.field.elements &&
               known.kind == term.kind && known.exporter.has_value() == term.exporter.has_value();
    });
    if (found != fields_.end()) {
        return static_cast<std::size_t>(found - fields_.begin());
    }
    fields_.push_back({.name = term.field, .kind = term.kind});
    if (term.exporter) {
        fields_.back().exporter = term.exporter->field;
    }
    return fields_.size() - 1;
}

template <class Key>
void BranchIndex::flatten(std::vector<Edge> edges, std::span<const Group> groups,
                          StepFunction<Key>& function) {
    std::ranges::sort(edges, {}, &Edge::key);
    std::vector<u32> open;  // sorted; a group is there once for each of its ranges
    function.step(0, 0);
    for (auto edge = edges.begin(); edge != edges.end(); ++edge) {
        const auto place = std::ranges::lower_bound(open, edge->group);
        edge->opens ? open.insert(place, edge->group) : open.erase(place);
        if (edge + 1 == edges.end() || edge[1].key != edge->key) {
            const auto [list, is_new] = lists_.try_emplace(open, list_starts_.size() - 1);
            if (is_new) {
                for (const u32 group : open) {
                    members_.insert(members_.end(), groups[group].begin(), groups[group].end());
                }
                std::sort(members_.begin() + list_starts_.back(), members_.end());
                list_starts_.push_back(static_cast<u32>(members_.size()));
            }
            function.step(static_cast<Key>(edge->key), list->second);
        }
    }
    function.finish();
}

u32 BranchIndex::Field::find(Bytes value) const {
    if (kind == Guard::Kind::address) {
        return value.size() == 4 || value.size() == 16 ? find(net::Address::load(value)) : 0;
    }
    return narrow(kind == Guard::Kind::text ? Guard::key_of(value) : load_uint(value));
}

void BranchIndex::Field::look_up_with_exporter(const record::Batch& batch, u32* lists) const {
    const ipfix::Layout& layout = *batch.layout;
    const ipfix::Field* found = name.find_in(layout);
    record::PerRecord<u64> numbers;
    if (const auto column = record::NumberColumn::bind(name, layout)) {
        column->read(batch, batch.all(), numbers.data());
    } else if (found != nullptr) {
        for (u16 i = 0; i < batch.count; ++i) {
            numbers[i] = load_uint(layout.value(batch.records[i], *found));
        }
    } else {
        return;
    }
    record::PerRecord<net::Address> exporters;
    record::PerRecord<u16> present;
    const auto column = record::AddressColumn::bind(*exporter, layout);
    for (std::size_t i = column->read(batch, batch.all(), exporters.data(), present.data());
         i-- > 0;) {
        lists[present[i]] = narrow(base_of(exporters[i]) + numbers[present[i]]);
    }
}

void BranchIndex::look_up(std::size_t field, const record::Batch& batch, u32* lists) const {
    const Field& each = fields_[field];
    std::fill_n(lists, batch.count, 0);
    if (each.exporter) {
        each.look_up_with_exporter(batch, lists);
        return;
    }
    const ipfix::Layout& layout = *batch.layout;
    const auto addresses = each.kind == Guard::Kind::address
                               ? record::AddressColumn::bind(each.name, layout)
                               : std::nullopt;
    const auto numbers = each.kind == Guard::Kind::number
                             ? record::NumberColumn::bind(each.name, layout)
                         : addresses ? addresses->only_v4()
                                     : std::nullopt;
    if (numbers) {
        record::PerRecord<u64> keys;
        numbers->read(batch, batch.all(), keys.data());
        std::transform(keys.begin(), keys.begin() + batch.count, lists,
                       [&](u64 key) { return each.narrow(key); });
    } else if (addresses) {
        record::PerRecord<net::Address> keys;
        record::PerRecord<u16> present;
        for (std::size_t i = addresses->read(batch, batch.all(), keys.data(), present.data());
             i-- > 0;) {
            lists[present[i]] = each.find(keys[i]);
        }
    } else if (const ipfix::Field* found = each.name.find_in(layout)) {
        for (u16 i = 0; i < batch.count; ++i) {
            lists[i] = each.find(layout.value(batch.records[i], *found));
        }
    }
}

}  // namespace weir::process::distribute
