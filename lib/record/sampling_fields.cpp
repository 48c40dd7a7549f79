#include "record/sampling_fields.hpp"

#include <bit>
#include <cmath>

#include "ipfix/iana.hpp"

namespace weir::record {
namespace {

std::optional<Rate> of_probability(double probability) {
    if (std::isnan(probability) || probability < 1e-9 || probability > 1) {
        return std::nullopt;
    }
    // 1 in N is rarely exact in binary, and is taken for what it means.
    const double one_in = 1 / probability;
    const u64 size = std::abs(one_in - std::round(one_in)) < one_in * 1e-6 ? 1 : 1'000'000;
    return Rate::of(static_cast<u64>(std::llround(one_in * static_cast<double>(size))), size);
}

}  // namespace

SamplingFields::SamplingFields(const ipfix::Layout& layout)
    : layout_(layout),
      ids_{layout.find(ie::selectorId), layout.find(ie::samplerId),
           layout.find(ie::selectionSequenceId), layout.find(ie::ingressInterface)},
      direction_(layout.find(ie::flowDirection)),
      egress_(layout.find(ie::egressInterface)) {
    const auto add = [&](Form form, std::initializer_list<ipfix::ElementId> elements) {
        Encoding encoding{.form = form, .fields = {}};
        const auto used = std::span(encoding.fields).first(elements.size());
        std::ranges::transform(elements, used.begin(), [&](auto id) { return layout.find(id); });
        if (std::ranges::count(used, nullptr) == 0) {
            encodings_.push_back(encoding);
            deciding_.insert(deciding_.end(), used.begin(), used.end());
        }
    };
    // IOS XR sends an interval of 1 beside the true size and population, so a lone one comes last.
    add(Form::size_of_population, {ie::samplingSize, ie::samplingPopulation});
    add(Form::interval_and_space, {ie::samplingPacketInterval, ie::samplingPacketSpace});
    add(Form::interval_and_space, {ie::samplingTimeInterval, ie::samplingTimeSpace});
    add(Form::interval_and_space, {ie::samplingFlowInterval, ie::samplingFlowSpacing});
    add(Form::interval_and_space, {ie::flowSamplingTimeInterval, ie::flowSamplingTimeSpacing});
    add(Form::probability, {ie::samplingProbability});
    add(Form::hash_range, {ie::hashSelectedRangeMin, ie::hashSelectedRangeMax,
                           ie::hashOutputRangeMin, ie::hashOutputRangeMax});
    for (const auto element :
         {ie::samplerRandomInterval, ie::samplingInterval, ie::samplingPacketInterval}) {
        add(Form::one_in, {element});
    }
    if (has_rate() && encodings_.front().form == Form::one_in) {
        interval_ = encodings_.front().fields[0];
    }
    deciding_.insert(deciding_.end(), {ids_[selector], ids_[sampler], ids_[sequence]});
    std::erase(deciding_, nullptr);
    for (const ipfix::Field& field : layout.fields()) {
        if (locates(field.element) && &field == layout.find(field.element)) {
            places_.push_back(&field);
        }
    }
}

bool SamplingFields::concerns(ipfix::ElementId element) {
    constexpr std::array others{ie::samplingAlgorithm, ie::samplerId,           ie::samplerMode,
                                ie::samplerName,       ie::selectionSequenceId, ie::selectorId,
                                ie::selectorAlgorithm, ie::selectorName};
    return ipfix::states_rate(element) || std::ranges::count(others, element) != 0;
}

bool SamplingFields::locates(ipfix::ElementId element) {
    return element == ie::egressInterface || element == ie::observationPointId ||
           element == ie::lineCardId || element == ie::meteringProcessId;
}

std::optional<Rate> SamplingFields::decode(const u8* record) const {
    for (const Encoding& encoding : encodings_) {
        if (const std::optional<Rate> found = decode(encoding, record)) {
            return found;
        }
    }
    return std::nullopt;
}

std::optional<u64> SamplingFields::absurd(const u8* record) const {
    for (const Encoding& encoding : encodings_) {
        if (encoding.form == Form::one_in &&
            number(*encoding.fields[0], record) >= absurd_interval) {
            return number(*encoding.fields[0], record);
        }
        if (const std::optional<Rate> rate = decode(encoding, record)) {
            // Weir's own products are stated in two ways.
            const bool is_product = encoding.form == Form::size_of_population &&
                                    layout_.find(ie::samplingInterval) != nullptr;
            return rate->whole() >= absurd_interval && !is_product
                       ? std::optional<u64>(rate->whole())
                       : std::nullopt;
        }
    }
    return std::nullopt;
}

std::optional<Rate> SamplingFields::decode(const Encoding& encoding, const u8* record) const {
    const auto part = [&](std::size_t index) { return number(*encoding.fields[index], record); };
    const u64 first = part(0);
    const bool is_narrow = encoding.fields[0]->length == 4;
    switch (encoding.form) {
    case Form::size_of_population:
        return Rate::of(part(1), first);
    case Form::interval_and_space:
        return Rate::of(first + part(1), first);
    case Form::one_in:
        return Rate::of(
            is_narrow && looks_reversed(first) ? __builtin_bswap32(static_cast<u32>(first)) : first,
            1);
    case Form::hash_range:
        return part(1) < first || part(3) <= part(2)
                   ? std::nullopt
                   : of_probability((static_cast<double>(part(1) - first) + 1) /
                                    (static_cast<double>(part(3) - part(2)) + 1));
    case Form::probability:
        break;
    }
    return of_probability(is_narrow ? double{std::bit_cast<float>(static_cast<u32>(first))}
                                    : std::bit_cast<double>(first));
}

/// A samplingAlgorithm would make nfcapd 1.7.1 ignore it.
void add_rate(RecordBuilder& report, Rate rate) {
    report.add_number(ie::samplingInterval, 4, rate.whole());
    if (rate.size != 1 || rate.population >= SamplingFields::absurd_interval) {
        report.add_number(ie::samplingSize, 4, rate.size);
        report.add_number(ie::samplingPopulation, 4, rate.population);
    }
}

}  // namespace weir::record
