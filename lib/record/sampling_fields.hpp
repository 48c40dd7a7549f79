// How records state sampling rates (RFC 5476, RFC 7014, and NetFlow's older elements).
#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "ipfix/layout.hpp"
#include "record/rate.hpp"
#include "record/record_builder.hpp"

namespace weir::record {

/// The selector ids of Weir's `sample` steps start here. Flows never name them, so they give no
/// rate.
inline constexpr u32 first_own_selector = 1U << 30;

/// The fields of a layout that state a rate, or tell which sampler a record is about.
class SamplingFields {
public:
    /// An interval from here on is more likely a fault than a router's setting.
    static constexpr u32 absurd_interval = 1U << 24;

    explicit SamplingFields(const ipfix::Layout& layout);

    /// Whether the element states a rate, or names or describes a sampler.
    static bool concerns(ipfix::ElementId element);
    /// Whether a rate can belong to the interface, card or process that the element names.
    static bool locates(ipfix::ElementId element);
    /// Whether an interval of four octets is taken to have them in reverse order.
    static bool looks_reversed(u64 interval) {
        return interval >= absurd_interval && interval % 65536 == 0;
    }

    bool has_rate() const { return !encodings_.empty(); }
    std::optional<Rate> rate(const u8* record) const {
        const Rate usual = usual_rate(record);
        return usual.size != 0 ? usual : has_rate() ? decode(record) : std::nullopt;
    }
    /// The quick way to a plain and plausible interval. Its size is 0 for anything else.
    Rate usual_rate(const u8* record) const {
        const u64 sent = interval_ == nullptr ? 0 : number(*interval_, record);
        return {.population = static_cast<u32>(sent),
                .size = sent != 0 && sent < absurd_interval ? 1U : 0U};
    }
    /// The interval as it was sent, if the record's rate comes from an absurd one.
    std::optional<u64> absurd(const u8* record) const;

    /// What a rate can belong to, from the most specific on.
    enum Subject : u8 { selector, sampler, sequence, interface, subject_count };

    std::optional<u64> id(Subject subject, const u8* record) const {
        return number(ids_[subject], record);
    }
    /// That of the packets' way out, if they were observed there.
    std::optional<u64> observed_egress(const u8* record) const {
        return number(direction_, record) == 1 ? number(egress_, record) : std::nullopt;
    }
    /// All fields that `locates`.
    std::span<const ipfix::Field* const> places() const { return places_; }

    const ipfix::Field* sampler_field() const {
        return ids_[sampler] != nullptr ? ids_[sampler] : ids_[selector];
    }
    bool names_sampler() const { return sampler_field() != nullptr; }
    bool says_nothing() const { return deciding_.empty(); }

    /// The field that alone decides a record's rate and sampler, if there is one.
    const ipfix::Field* sole_decider() const {
        return deciding_.size() == 1 ? deciding_.front() : nullptr;
    }

    /// Whether two records say the same of their rate and sampler, their places apart.
    bool agree(const u8* first, const u8* second) const {
        return std::ranges::all_of(deciding_, [&](const ipfix::Field* field) {
            return number(*field, first) == number(*field, second);
        });
    }

    const ipfix::Field* id_field(Subject subject) const { return ids_[subject]; }
    const ipfix::Layout& layout() const { return layout_; }

    u64 number(const ipfix::Field& field, const u8* record) const {
        const u8* const at = layout_.locate(record, field);
        return field.length == 4   ? load32(at)
               : field.length == 8 ? load64(at)
                                   : load_uint({at, field.length});
    }

private:
    enum class Form : u8 {
        size_of_population,
        interval_and_space,
        one_in,
        probability,
        hash_range
    };

    struct Encoding {
        Form form;
        std::array<const ipfix::Field*, 4> fields;
    };

    std::optional<u64> number(const ipfix::Field* field, const u8* record) const {
        return field == nullptr ? std::nullopt : std::optional(number(*field, record));
    }
    std::optional<Rate> decode(const u8* record) const;
    std::optional<Rate> decode(const Encoding& encoding, const u8* record) const;

    const ipfix::Layout& layout_;
    std::vector<Encoding> encodings_;  // the most trusted first
    std::array<const ipfix::Field*, subject_count> ids_;
    const ipfix::Field* interval_ =
        nullptr;  // if that is the most trusted, as in NetFlow v5 and sFlow
    const ipfix::Field* direction_;
    const ipfix::Field* egress_;
    std::vector<const ipfix::Field*> places_;
    std::vector<const ipfix::Field*> deciding_;
};

/// Adds a rate as the whole interval that every collector reads. Where a Weir would not get the
/// same rate from that, the exact one stands beside it.
void add_rate(RecordBuilder& report, Rate rate);

}  // namespace weir::record
