#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "record/sampling_fields.hpp"

namespace weir::record {

/// Where a source's flows have their rate from.
enum class RateBasis : u8 {
    none,
    unknown,  // it is promised or in doubt, or flows name a sampler that has not been announced
    override_setting,
    default_setting,
    records,
    samplers,
    interfaces,
    templates,
    domain,
    router,  // another of its domains
};

struct RateSummary {
    RateBasis basis = RateBasis::none;
    Rate lowest;  // as the N of 1 in N
    Rate highest;
};

/// The rates of one source, or those that hold for all sources of one router.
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
        struct Teller {
            u8 subject = 0;  // as in an `Entry`, 5 for the domain, or 6 for its places
            u64 id = 0;
            u64 layout = 0;
        };
        struct Place {
            u16 element = 0;
            u64 id = 0;
            Rate rate;
        };

        std::optional<Rate> domain_rate;
        std::vector<Entry> entries;  // the sole sampler's first
        u8 has_sole_sampler = 0;
        std::vector<Sequence> sequences;
        // A source that has changed its port has no options records that would tell these again.
        std::vector<Place> places;
        std::vector<Teller> tellers;
        std::vector<u16> overruled;
        u8 places_differ = 0;
        u8 is_promised = 0;
        u8 follows_sampled = 0;
        u8 has_heard = 0;  // of a rate, be it 0

        bool tells_of_sampling() const {
            return domain_rate || !entries.empty() || !places.empty() || is_promised != 0 ||
                   follows_sampled != 0;
        }
    };

    Knowledge knowledge() const;
    void restore(const Knowledge& knowledge);

    /// Takes note of an options record. False if the table is full. Without `may_be_for_all`, one
    /// that names no sampler, interface or place is passed over.
    bool learn(const SamplingFields& fields, const u8* record, bool may_be_for_all = true);

    std::size_t size() const { return rates_.size() + places_.size() + sequences_.size(); }
    bool is_empty() const { return size() == 0 && !domain_rate_; }
    /// False if `learn` would change no rate.
    bool is_news(const SamplingFields& fields, const u8* record, bool may_be_for_all) const;
    /// Without the rates that flows have in themselves.
    RateSummary summary() const;

    /// An options template has promised a rate.
    void expect_rate() { promised_ = true; }
    bool awaits_rate() const { return promised_ && !heard_ && !forced; }

    /// For the first message from another port of a sender whose `other` session has the same
    /// domain. Unless it `continues` that, it may be another program's, and its rate is in doubt.
    void follow(const SamplingTable& other, bool continues);

    /// A rate that was given for a template does not pass to the next under its id.
    void forget_template(u16 id) {
        forget({by_template, id});
        overruled_.erase(id);
    }

    /// Whether every flow record of the layout has the `usual` rate.
    bool is_uniform_for(const SamplingFields& fields) const {
        return forced ||
               (!fields.has_rate() && is_uniform() && (domain_rate_ || !fields.names_sampler()));
    }
    /// The same for all layouts that say nothing of their rate or sampler.
    bool is_uniform() const {
        return forced || (rates_.empty() && !places_differ_ &&
                          (domain_rate_ ||
                           (!awaits_rate() && !is_in_doubt() && !has_lender_with_subjects())));
    }
    bool depends_on_place() const {
        return depends_on_interface_ || places_differ_ ||
               (lender() != nullptr &&
                (lender()->depends_on_interface_ || !lender()->places_.empty()));
    }
    Rate usual() const { return forced ? *forced : whole_rate().value_or(fallback()); }
    Rate fallback() const { return by_default.value_or(Rate{}); }

    /// The rate of a flow record. Nothing if it names an unknown sampler, a promised rate has yet
    /// to come, or there are signs of sampling but no rate for this flow.
    std::optional<Rate> find(const SamplingFields& fields, const u8* record, u16 template_id) const;

    std::optional<Rate> forced;      // the operator's, over all that the exporter says
    std::optional<Rate> by_default;  // the operator's, where the exporter says nothing

    // What the exporter has said in all its domains, if anything.
    const SamplingTable* router = nullptr;
    const SamplingTable* same_port = nullptr;

private:
    using Key = std::pair<u8, u64>;
    static constexpr u8 by_template = SamplingFields::subject_count;

    static constexpr Key whole_domain{by_template + 1, 0};
    static constexpr Key any_place{by_template + 2, 0};

    /// The table of its router, if this source is silent about rates. Another port may be another
    /// program on the same host, unless this one has promised a rate.
    const SamplingTable* lender() const {
        return heard_ ? nullptr : same_port == nullptr && promised_ ? router : same_port;
    }
    /// It is silent about rates, but another port of its address is not.
    bool is_in_doubt() const {
        return !heard_ && !by_default && same_port == nullptr &&
               (follows_sampled_ || (router != nullptr && router->domain_rate_));
    }
    bool has_lender_with_subjects() const { return lender() != nullptr && lender()->size() != 0; }
    std::optional<Rate> whole_rate() const {
        return lender() != nullptr && !domain_rate_ ? lender()->domain_rate_ : domain_rate_;
    }

    void learn_place(const SamplingFields& fields, const u8* record, Rate rate);
    void switch_off_place(const SamplingFields& fields, const u8* record, u64 teller);
    bool was_told_by(const Key& key, u64 teller) const;
    std::optional<Rate> find_by_place(const SamplingFields& fields, const u8* record) const;
    static std::vector<Key> subjects_of(const SamplingFields& fields, const u8* record);
    bool learn_sequence(const SamplingFields& fields, const u8* record);
    void forget(const Key& key);
    std::optional<Rate> look_up(u8 subject, u64 id) const;
    std::optional<Rate> find_by_sampler(const SamplingFields& fields, const u8* record) const;

    std::optional<Rate> domain_rate_;
    absl::flat_hash_map<Key, Rate> rates_;
    absl::flat_hash_map<u64, std::vector<u64>> sequences_;  // to their selectors
    std::optional<Key> sole_key_;            // while the exporter has announced just one
    absl::flat_hash_map<Key, u64> tellers_;  // the digest of the layout that gave each rate
    absl::flat_hash_set<u16> overruled_;     // templates whose rate a mediator has settled
    absl::flat_hash_map<std::pair<u16, u64>, Rate> places_;  // by element and id
    bool places_differ_ = false;
    bool depends_on_interface_ = false;
    bool promised_ = false;
    bool heard_ = false;
    bool follows_sampled_ = false;
};

}  // namespace weir::record
