#include "record/sampling.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

#include "core/digest.hpp"
#include "ipfix/iana.hpp"

namespace weir::record {

namespace {

bool is_own_selector(const SamplingFields& fields, const u8* record) {
    return fields.id(SamplingFields::selector, record) >= first_own_selector &&
           fields.layout().find(ie::flowSelectorAlgorithm) != nullptr;
}

/// The same in every run.
u64 digest_of_fields(const ipfix::Layout& layout) {
    Digest digest = Digest::well_known();
    digest.add(layout.scope_count());
    for (const ipfix::Field& field : layout.fields()) {
        digest.add(u64{field.element.enterprise} << 32 | u64{field.element.id} << 16 |
                   field.length);
    }
    return digest.low;
}

}  // namespace

bool SamplingTable::learn(const SamplingFields& fields, const u8* record, bool may_be_for_all) {
    if (is_own_selector(fields, record)) {
        return true;
    }
    if (!fields.has_rate()) {
        return learn_sequence(fields, record);
    }
    heard_ = true;
    const std::vector<Key> keys = subjects_of(fields, record);
    const u64 teller = digest_of_fields(fields.layout());
    const std::optional<Rate> rate = fields.rate(record);
    const bool is_for_place = keys.front() == whole_domain && !fields.places().empty();
    if (!rate) {
        // Zeros switch sampling off, unless the field is only along in some other report.
        if (is_for_place && was_told_by(any_place, teller)) {
            switch_off_place(fields, record, teller);
            return true;
        }
        for (const Key& key : keys) {
            if (was_told_by(key, teller)) {
                forget(key);
            }
        }
        return true;
    }
    if (keys.front() == whole_domain) {
        learn_place(fields, record, *rate);
        if (is_for_place) {
            tellers_[any_place] = teller;
        }
        if (may_be_for_all) {
            domain_rate_ = rate;
            tellers_[whole_domain] = teller;
        }
        return true;
    }
    if (rates_.size() >= capacity &&
        !std::ranges::all_of(keys, [this](const Key& key) { return rates_.contains(key); })) {
        return false;
    }
    if (keys.front().first == by_template &&
        fields.layout().find(ie::intermediateProcessId) != nullptr) {
        overruled_.insert(static_cast<u16>(keys.front().second));
    }
    if (keys.front().first != by_template) {
        const bool alone =
            sole_key_ == keys.front() || std::ranges::all_of(rates_, [](auto& known) {
                return known.first.first == by_template;
            });
        sole_key_ = alone ? std::optional(keys.front()) : std::nullopt;
    }
    for (const Key& key : keys) {
        rates_[key] = *rate;
        tellers_[key] = teller;
        depends_on_interface_ |= key.first == SamplingFields::interface;
    }
    return true;
}

/// Flows that do not name their place get the latest rate of any.
void SamplingTable::learn_place(const SamplingFields& fields, const u8* record, Rate rate) {
    if (!fields.places().empty() && places_.size() < capacity) {
        const ipfix::Field& place = *fields.places().front();
        places_[{place.element.id, fields.number(place, record)}] = rate;
    }
    places_differ_ |= places_.size() > (fields.places().empty() ? 0 : 1) && domain_rate_ != rate;
}

/// The other places go on sampling, and flows that name none get a rate that one of them has.
void SamplingTable::switch_off_place(const SamplingFields& fields, const u8* record, u64 teller) {
    learn_place(fields, record, Rate{});
    if (!was_told_by(whole_domain, teller)) {
        return;
    }
    Rate highest;
    for (const auto& [place, rate] : places_) {
        if (rate == domain_rate_ && !rate.is_one()) {
            return;
        }
        highest = rate.one_in() > highest.one_in() ? rate : highest;
    }
    domain_rate_ = highest;
    if (highest.is_one()) {
        forget(whole_domain);
    }
}

bool SamplingTable::was_told_by(const Key& key, u64 teller) const {
    const auto known = tellers_.find(key);
    return known != tellers_.end() && known->second == teller;
}

bool SamplingTable::is_news(const SamplingFields& fields, const u8* record,
                            bool may_be_for_all) const {
    if (is_own_selector(fields, record) || !fields.has_rate()) {
        return !is_own_selector(fields, record) &&
               fields.id_field(SamplingFields::sequence) != nullptr;
    }
    const std::optional<Rate> rate = fields.rate(record);
    return std::ranges::any_of(subjects_of(fields, record), [&](const Key& key) {
        if (key != whole_domain || may_be_for_all) {
            return (key == whole_domain ? domain_rate_ : look_up(key.first, key.second)) != rate;
        }
        const std::optional<Rate> known = find_by_place(fields, record);
        return !fields.places().empty() &&
               (known ? known != rate.value_or(Rate{}) : rate.has_value());
    });
}

std::vector<SamplingTable::Key> SamplingTable::subjects_of(const SamplingFields& fields,
                                                           const u8* record) {
    using enum SamplingFields::Subject;
    std::vector<Key> keys;
    for (const auto subject : {selector, sampler, sequence, interface}) {
        // Interface 0 stands for all of them.
        const std::optional<u64> id = fields.id(subject, record);
        if (id && (subject != interface || (*id != 0 && keys.empty()))) {
            keys.emplace_back(subject, *id);
        }
    }
    if (keys.empty()) {
        const ipfix::Field* scope = fields.layout().find(ie::templateId);
        keys.push_back(scope == nullptr
                           ? whole_domain
                           : Key(by_template, load_uint(fields.layout().value(record, *scope))));
    }
    return keys;
}

bool SamplingTable::learn_sequence(const SamplingFields& fields, const u8* record) {
    const std::optional<u64> id = fields.id(SamplingFields::sequence, record);
    if (!id || fields.id_field(SamplingFields::selector) == nullptr) {
        return true;
    }
    constexpr std::ptrdiff_t most_selectors = 32;
    if ((sequences_.size() >= capacity && !sequences_.contains(*id)) ||
        std::ranges::count(fields.layout().fields(), ie::selectorId, &ipfix::Field::element) >
            most_selectors) {
        return false;
    }
    std::vector<u64> selectors;
    for (const ipfix::Field& field : fields.layout().fields()) {
        if (field.element == ie::selectorId && field.length <= 8) {
            selectors.push_back(load_uint(fields.layout().value(record, field)));
        }
    }
    sequences_[*id] = std::move(selectors);
    return true;
}

void SamplingTable::follow(const SamplingTable& other, bool continues) {
    constexpr std::size_t quick_to_copy = 1024;
    if (continues && other.size() <= quick_to_copy) {
        const std::pair shared(router, same_port);
        *this = other;
        std::tie(router, same_port) = shared;
        promised_ |= other.lender() != nullptr;  // so that it borrows from the old port
    } else {
        follows_sampled_ |=
            !other.is_empty() || other.follows_sampled_ || other.lender() != nullptr;
    }
}

void SamplingTable::forget(const Key& key) {
    rates_.erase(key);
    tellers_.erase(key);
    sole_key_ = sole_key_ == key ? std::nullopt : sole_key_;
    if (key == whole_domain) {
        domain_rate_.reset();
        tellers_.erase(any_place);
        places_.clear();
        places_differ_ = false;
    }
}

RateSummary SamplingTable::summary() const {
    RateSummary all;
    const auto add = [&all](RateBasis basis, Rate rate) {
        const bool is_first = all.basis == RateBasis::none;
        all.lowest = is_first || rate.one_in() < all.lowest.one_in() ? rate : all.lowest;
        all.highest = is_first || rate.one_in() > all.highest.one_in() ? rate : all.highest;
        all.basis = is_first ? basis : std::min(all.basis, basis);
    };
    if (forced) {
        add(RateBasis::override_setting, *forced);
        return all;
    }
    const SamplingTable& told = lender() != nullptr ? *lender() : *this;
    const auto from = [&](RateBasis own) { return &told == this ? own : RateBasis::router; };
    for (const auto& [key, rate] : told.rates_) {
        if (&told != this && key.first != SamplingFields::interface) {
            continue;  // only for flows that name them
        }
        add(from(key.first == by_template                 ? RateBasis::templates
                 : key.first == SamplingFields::interface ? RateBasis::interfaces
                                                          : RateBasis::samplers),
            rate);
    }
    for (const auto& [place, rate] : told.places_) {
        add(from(RateBasis::domain), rate);
    }
    if (told.domain_rate_) {
        add(from(RateBasis::domain), *told.domain_rate_);
    }
    if (all.basis == RateBasis::none && (by_default || awaits_rate() || is_in_doubt())) {
        add(by_default ? RateBasis::default_setting : RateBasis::unknown, fallback());
    }
    return all;
}

SamplingTable::Knowledge SamplingTable::knowledge() const {
    const auto flag = [](bool is_set) { return is_set ? u8{1} : u8{0}; };
    Knowledge known{.domain_rate = domain_rate_,
                    .has_sole_sampler = flag(sole_key_.has_value()),
                    .overruled = {overruled_.begin(), overruled_.end()},
                    .places_differ = flag(places_differ_),
                    .is_promised = flag(promised_),
                    .follows_sampled = flag(follows_sampled_),
                    .has_heard = flag(heard_)};
    for (const auto& [key, layout] : tellers_) {
        known.tellers.push_back({.subject = key.first, .id = key.second, .layout = layout});
    }
    for (const auto& [place, rate] : places_) {
        known.places.push_back({.element = place.first, .id = place.second, .rate = rate});
    }
    for (const auto& [key, rate] : rates_) {
        known.entries.insert(key == sole_key_ ? known.entries.begin() : known.entries.end(),
                             {.subject = key.first, .id = key.second, .rate = rate});
    }
    for (const auto& [id, selectors] : sequences_) {
        known.sequences.push_back({.id = id, .selectors = selectors});
    }
    return known;
}

void SamplingTable::restore(const Knowledge& knowledge) {
    domain_rate_ = knowledge.domain_rate;
    heard_ |= knowledge.has_heard != 0 || domain_rate_ || !knowledge.entries.empty();
    sole_key_.reset();
    for (const auto& [subject, id, rate] : knowledge.entries) {
        rates_[Key(subject, id)] = rate;
        depends_on_interface_ |= subject == SamplingFields::interface;
        if (knowledge.has_sole_sampler != 0 && !sole_key_) {
            sole_key_.emplace(subject, id);
        }
    }
    for (const auto& [id, selectors] : knowledge.sequences) {
        sequences_[id] = selectors;
    }
    for (const auto& [element, id, rate] : knowledge.places) {
        places_[{element, id}] = rate;
    }
    for (const auto& [subject, id, layout] : knowledge.tellers) {
        tellers_[Key(subject, id)] = layout;
    }
    overruled_.insert(knowledge.overruled.begin(), knowledge.overruled.end());
    places_differ_ |= knowledge.places_differ != 0;
    promised_ |= knowledge.is_promised != 0;
    follows_sampled_ |= knowledge.follows_sampled != 0;
}

std::optional<Rate> SamplingTable::look_up(u8 subject, u64 id) const {
    const auto found = rates_.find(Key(subject, id));
    return found == rates_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<Rate> SamplingTable::find_by_sampler(const SamplingFields& fields,
                                                   const u8* record) const {
    using enum SamplingFields::Subject;
    // The two kinds of id replace each other, and some exporters mix them.
    constexpr std::array<std::pair<SamplingFields::Subject, SamplingFields::Subject>, 5> order{
        {{selector, selector},
         {sampler, sampler},
         {sequence, sequence},
         {selector, sampler},
         {sampler, selector}}};
    for (const auto& [in_record, in_table] : order) {
        const std::optional<u64> id = fields.id(in_record, record);
        if (const std::optional<Rate> rate = id ? look_up(in_table, *id) : std::nullopt) {
            return rate;
        }
    }
    const std::optional<u64> id = fields.id(sequence, record);
    const auto chain = id ? sequences_.find(*id) : sequences_.end();
    if (chain == sequences_.end()) {
        return std::nullopt;
    }
    Rate product;
    for (const u64 each : chain->second) {
        const Rate step = look_up(selector, each).value_or(Rate{});  // a filter has none
        product = Rate::of(u64{product.population} * step.population, u64{product.size} * step.size)
                      .value_or(product);
    }
    return product;
}

std::optional<Rate> SamplingTable::find_by_place(const SamplingFields& fields,
                                                 const u8* record) const {
    std::optional<Rate> rate;
    if (depends_on_interface_) {
        for (const auto& id :
             {fields.observed_egress(record), fields.id(SamplingFields::interface, record)}) {
            rate = rate || !id ? rate : look_up(SamplingFields::interface, *id);
        }
    }
    for (const ipfix::Field* place :
         places_.empty() || rate ? fields.places().first(0) : fields.places()) {
        if (const auto found = places_.find({place->element.id, fields.number(*place, record)});
            found != places_.end()) {
            return found->second;
        }
    }
    return rate;
}

std::optional<Rate> SamplingTable::find(const SamplingFields& fields, const u8* record,
                                        u16 template_id) const {
    using enum SamplingFields::Subject;
    std::optional<Rate> rate = forced ? forced
                               : overruled_.contains(template_id)
                                   ? look_up(by_template, template_id)
                                   : std::nullopt;
    rate = rate ? rate : fields.rate(record);
    rate = rate ? rate : find_by_sampler(fields, record);
    rate = rate ? rate : find_by_place(fields, record);
    rate = rate ? rate : look_up(by_template, template_id);
    rate = rate ? rate : domain_rate_;
    for (const SamplingTable* shared : {same_port, router}) {
        rate = rate || shared == nullptr ? rate : shared->find_by_sampler(fields, record);
    }
    rate = rate || lender() == nullptr ? rate : lender()->find_by_place(fields, record);
    rate = rate ? rate : whole_rate();
    if (rate) {
        return rate;
    }
    const auto names = [&](SamplingFields::Subject subject) { return fields.id(subject, record); };
    if (awaits_rate() || names(selector).value_or(0) != 0 || names(sampler).value_or(0) != 0) {
        return std::nullopt;
    }
    // A record that does not say whose it is can only be the one sampler's.
    const bool silent =
        sole_key_ && sole_key_->first != by_template &&
        (sole_key_->first == interface ? names(interface).value_or(0) == 0
                                       : !names(selector) && !names(sampler) && !names(sequence));
    if (silent) {
        return rates_.at(*sole_key_);
    }
    const bool is_packet_sample =
        fields.has_rate() && fields.layout().find(ie::dataLinkFrameSize) != nullptr;
    return is_in_doubt() || depends_on_interface_ || is_packet_sample ? by_default : fallback();
}

}  // namespace weir::record
