#include "record/sampling.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "ipfix/iana.hpp"

namespace weir::record {

std::optional<Rate> Rate::of(u64 population, u64 size) {
    if (size == 0 || population < size) {
        return std::nullopt;
    }
    const u64 common = std::gcd(population, size);
    population /= common;
    size /= common;
    // A fraction too fine for 32 bits loses its last digits.
    const auto excess = static_cast<unsigned>(std::bit_width(population >> 32));
    if (size >> excess == 0) {
        return std::nullopt;
    }
    return Rate{.population = static_cast<u32>(population >> excess),
                .size = static_cast<u32>(size >> excess)};
}

SamplingFields::SamplingFields(const ipfix::Layout& layout)
    : layout_(layout),
      ids_{layout.find(ie::selectorId), layout.find(ie::samplerId),
           layout.find(ie::selectionSequenceId), layout.find(ie::ingressInterface)} {
    const auto add = [&](Form form, ipfix::ElementId first, ipfix::ElementId second) {
        const Encoding encoding{
            .form = form, .first = layout.find(first), .second = layout.find(second)};
        if (encoding.first != nullptr && encoding.second != nullptr) {
            encodings_.push_back(encoding);
            deciding_.push_back(encoding.first);
            deciding_.push_back(encoding.second);
        }
    };
    // IOS XR sends an interval of 1 beside the true size and population, so a lone one comes last.
    add(Form::size_of_population, ie::samplingSize, ie::samplingPopulation);
    add(Form::interval_and_space, ie::samplingPacketInterval, ie::samplingPacketSpace);
    add(Form::interval_and_space, ie::samplingTimeInterval, ie::samplingTimeSpace);
    add(Form::probability, ie::samplingProbability, ie::samplingProbability);
    for (const auto element :
         {ie::samplerRandomInterval, ie::samplingInterval, ie::samplingPacketInterval}) {
        add(Form::one_in, element, element);
    }
    deciding_.insert(deciding_.end(), {ids_[selector], ids_[sampler], ids_[sequence]});
    std::erase(deciding_, nullptr);
    deciding_.erase(std::ranges::unique(deciding_).begin(), deciding_.end());
}

bool SamplingFields::states_rate(ipfix::ElementId element) {
    return element == ie::samplingInterval || element == ie::samplerRandomInterval ||
           (element >= ie::samplingPacketInterval && element <= ie::samplingProbability);
}

bool SamplingFields::concerns(ipfix::ElementId element) {
    constexpr std::array others{ie::samplingAlgorithm, ie::samplerId,           ie::samplerMode,
                                ie::samplerName,       ie::selectionSequenceId, ie::selectorId,
                                ie::selectorAlgorithm, ie::selectorName};
    return states_rate(element) || std::ranges::count(others, element) != 0;
}

std::optional<Rate> SamplingFields::rate(const u8* record) const {
    for (const Encoding& encoding : encodings_) {
        if (const std::optional<Rate> found = decode(encoding, record)) {
            return found;
        }
    }
    return std::nullopt;
}

std::optional<Rate> SamplingFields::decode(const Encoding& encoding, const u8* record) const {
    const u64 first = number(*encoding.first, record);
    switch (encoding.form) {
    case Form::size_of_population:
        return Rate::of(number(*encoding.second, record), first);
    case Form::interval_and_space:
        return Rate::of(first + number(*encoding.second, record), first);
    case Form::one_in:
        return Rate::of(first, 1);
    case Form::probability:
        break;
    }
    const double probability = encoding.first->length == 4
                                   ? double{std::bit_cast<float>(static_cast<u32>(first))}
                                   : std::bit_cast<double>(first);
    if (std::isnan(probability) || probability < 1e-9 || probability > 1) {
        return std::nullopt;
    }
    // 1 in N is rarely exact in binary, and is taken for what it means.
    const double one_in = 1 / probability;
    const u64 size = std::abs(one_in - std::round(one_in)) < one_in * 1e-6 ? 1 : 1'000'000;
    return Rate::of(static_cast<u64>(std::llround(one_in * static_cast<double>(size))), size);
}

bool SamplingTable::learn(const SamplingFields& fields, const u8* record) {
    if (fields.id(SamplingFields::selector, record) >= first_own_selector &&
        fields.layout().find(ie::flowSelectorAlgorithm) != nullptr) {
        return true;
    }
    if (!fields.has_rate()) {
        return learn_sequence(fields, record);
    }
    heard_ = true;
    const std::vector<Key> keys = subjects_of(fields, record);
    const u64 teller = fields.layout().handle().serial;
    const std::optional<Rate> rate = fields.rate(record);
    if (!rate) {
        // Zeros switch sampling off, unless the field is only along in some other report.
        for (const Key& key : keys) {
            if (const auto known = tellers_.find(key);
                known != tellers_.end() && known->second == teller) {
                forget(key);
            }
        }
        return true;
    }
    if (keys.front() == whole_domain) {
        domain_rate_ = rate;
        tellers_[whole_domain] = teller;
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
    std::vector<u64>& selectors = sequences_[*id];
    selectors.clear();
    for (const ipfix::Field& field : fields.layout().fields()) {
        if (field.element == ie::selectorId && field.length <= 8) {
            selectors.push_back(load_uint(fields.layout().value(record, field)));
        }
    }
    return true;
}

void SamplingTable::forget(const Key& key) {
    rates_.erase(key);
    tellers_.erase(key);
    sole_key_ = sole_key_ == key ? std::nullopt : sole_key_;
    domain_rate_ = key == whole_domain ? std::nullopt : domain_rate_;
}

SamplingTable::Knowledge SamplingTable::knowledge() const {
    Knowledge known{.domain_rate = domain_rate_, .has_sole_sampler = sole_key_ ? u8{1} : u8{0}};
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
    heard_ |= domain_rate_ || !knowledge.entries.empty();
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

std::optional<Rate> SamplingTable::find(const SamplingFields& fields, const u8* record,
                                        u16 template_id) const {
    using enum SamplingFields::Subject;
    const u64 ingress = fields.id(interface, record).value_or(0);
    std::optional<Rate> rate = forced ? forced
                               : overruled_.contains(template_id)
                                   ? look_up(by_template, template_id)
                                   : std::nullopt;
    rate = rate ? rate : fields.rate(record);
    rate = rate ? rate : find_by_sampler(fields, record);
    rate = rate ? rate : look_up(interface, ingress);
    rate = rate ? rate : look_up(by_template, template_id);
    rate = rate ? rate : domain_rate_;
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
        (sole_key_->first == interface ? ingress == 0
                                       : !names(selector) && !names(sampler) && !names(sequence));
    return silent ? rates_.at(*sole_key_) : fallback;
}

}  // namespace weir::record
