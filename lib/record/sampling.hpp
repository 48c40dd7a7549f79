// Packet sampling at the exporter (RFC 5476, and NetFlow's older elements).
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "ipfix/layout.hpp"

namespace weir::record {

/// Of every `population` packets, `size` were taken.
struct Rate {
    u32 population = 1;
    u32 size = 1;

    /// Nothing if it is impossible; exporters send zeros for "not sampled here".
    static std::optional<Rate> of(u64 population, u64 size);

    bool is_one() const { return population == size; }
    bool operator==(const Rate&) const = default;

    /// Of one selection after another. It stops at the lowest rate that can be stated.
    Rate times(Rate other) const {
        return of(u64{population} * other.population, u64{size} * other.size)
            .value_or(Rate{.population = ~u32{0}});
    }

    /// What is left over of a fractional rate goes into `carry`, in units of 2^-32, for the next
    /// count. Rounding each would inflate or deflate the totals of small flows.
    u64 scale(u64 count, u32& carry) const {
        if (size == 1) [[likely]] {
            return count * population;
        }
        const u128 scaled = ((static_cast<u128>(count) * population << 32) / size) + carry;
        carry = static_cast<u32>(scaled);
        return static_cast<u64>(scaled >> 32);
    }
};

/// The selector ids of Weir's `sample` steps start here. Flows never name them, so they give no
/// rate.
inline constexpr u32 first_own_selector = 1U << 30;

/// The fields of a layout that state a rate, or tell which sampler a record is about.
class SamplingFields {
public:
    explicit SamplingFields(const ipfix::Layout& layout);

    static bool states_rate(ipfix::ElementId element);

    /// Whether the element states a rate, or names or describes a sampler.
    static bool concerns(ipfix::ElementId element);

    bool has_rate() const { return !encodings_.empty(); }
    std::optional<Rate> rate(const u8* record) const;

    /// What a rate can belong to, from the most specific on.
    enum Subject : u8 { selector, sampler, sequence, interface, subject_count };

    std::optional<u64> id(Subject subject, const u8* record) const {
        const ipfix::Field* field = ids_[subject];
        return field == nullptr ? std::nullopt : std::optional(number(*field, record));
    }
    bool names_sampler() const { return ids_[selector] != nullptr || ids_[sampler] != nullptr; }
    /// Whether two records say the same of their rate and sampler, their interfaces apart.
    bool agree(const u8* first, const u8* second) const {
        return std::ranges::all_of(deciding_, [&](const ipfix::Field* field) {
            return number(*field, first) == number(*field, second);
        });
    }

    const ipfix::Field* id_field(Subject subject) const { return ids_[subject]; }
    const ipfix::Layout& layout() const { return layout_; }

private:
    enum class Form : u8 { size_of_population, interval_and_space, one_in, probability };

    struct Encoding {
        Form form;
        const ipfix::Field* first;
        const ipfix::Field* second;
    };

    u64 number(const ipfix::Field& field, const u8* record) const {
        return load_uint(layout_.value(record, field));
    }
    std::optional<Rate> decode(const Encoding& encoding, const u8* record) const;

    const ipfix::Layout& layout_;
    std::vector<Encoding> encodings_;  // the most trusted first
    std::array<const ipfix::Field*, subject_count> ids_;
    std::vector<const ipfix::Field*> deciding_;
};

/// The rates of one source.
class SamplingTable {
public:
    static constexpr std::size_t capacity = 16384;

    /// All that the table has learnt, as plain data.
    struct Knowledge {
        struct Entry {
            u8 subject = 0;  // a `SamplingFields::Subject`, or 4 for a template
            u64 id = 0;
            Rate rate;
        };
        struct Sequence {
            u64 id = 0;
            std::vector<u64> selectors;
        };

        std::optional<Rate> domain_rate;
        std::vector<Entry> entries;  // the sole sampler's first
        u8 has_sole_sampler = 0;
        std::vector<Sequence> sequences;
    };

    Knowledge knowledge() const;
    void restore(const Knowledge& knowledge);

    /// Takes note of an options record. False if the table is full.
    bool learn(const SamplingFields& fields, const u8* record);

    std::size_t size() const { return rates_.size() + sequences_.size(); }

    /// An options template has promised a rate.
    void expect_rate() { promised_ = true; }
    bool awaits_rate() const { return promised_ && !heard_ && !forced; }

    /// A rate that was given for a template does not pass to the next under its id.
    void forget_template(u16 id) {
        forget({by_template, id});
        overruled_.erase(id);
    }

    /// Whether every flow record of the layout has the `usual` rate.
    bool is_uniform_for(const SamplingFields& fields) const {
        return forced || (rates_.empty() && !fields.has_rate() &&
                          (domain_rate_ || (!fields.names_sampler() && !awaits_rate())));
    }
    bool depends_on_interface() const { return depends_on_interface_; }
    Rate usual() const { return forced.value_or(domain_rate_.value_or(fallback)); }

    /// The rate of a flow record. Nothing if it names an unknown sampler, or a promised rate has
    /// yet to come.
    std::optional<Rate> find(const SamplingFields& fields, const u8* record, u16 template_id) const;

    std::optional<Rate> forced;  // the operator's, over all that the exporter says
    Rate fallback;               // the operator's, where the exporter says nothing

private:
    using Key = std::pair<u8, u64>;
    static constexpr u8 by_template = SamplingFields::subject_count;

    static constexpr Key whole_domain{by_template + 1, 0};

    static std::vector<Key> subjects_of(const SamplingFields& fields, const u8* record);
    bool learn_sequence(const SamplingFields& fields, const u8* record);
    void forget(const Key& key);
    std::optional<Rate> look_up(u8 subject, u64 id) const;
    std::optional<Rate> find_by_sampler(const SamplingFields& fields, const u8* record) const;

    std::optional<Rate> domain_rate_;
    absl::flat_hash_map<Key, Rate> rates_;
    absl::flat_hash_map<u64, std::vector<u64>> sequences_;  // to their selectors
    std::optional<Key> sole_key_;            // while the exporter has announced just one
    absl::flat_hash_map<Key, u64> tellers_;  // the serial of the layout that gave each rate
    absl::flat_hash_set<u16> overruled_;     // templates whose rate a mediator has settled
    bool depends_on_interface_ = false;
    bool promised_ = false;
    bool heard_ = false;
};

}  // namespace weir::record
