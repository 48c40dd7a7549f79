#include "process/aggregate/scaler.hpp"

namespace weir::process::aggregate {

Scaler::Scaler(const Plan& plan, const ipfix::Layout& layout) : rates_(layout) {
    for (const ValuePlan& each : plan.values) {
        const record::FieldName& field = each.value.field;
        const bool is_counter = field.semantics == ipfix::Semantics::delta_counter ||
                                field.semantics == ipfix::Semantics::total_counter;
        if (plan.spec.scale && each.value.function == Function::sum && is_counter &&
            field.measures_traffic) {
            words_.push_back(each.word);
        }
    }
}

void Scaler::scale(const record::Batch& batch, record::Selection selection, Rows& rows,
                   Counters& counters) {
    if (words_.empty()) {
        return;
    }
    counters.unknown_sampler +=
        rates_.for_each_stretch(batch, selection,
                                [&](const record::Envelope& envelope, record::Rate rate,
                                    std::size_t begin, std::size_t end) {
                                    if (!rate.is_one()) {
                                        counters.scaled += end - begin;
                                        apply(rate, *envelope.source, rows, begin, end);
                                    }
                                });
}

void Scaler::apply(record::Rate rate, const record::Source& source, Rows& rows, std::size_t begin,
                   std::size_t end) {
    constexpr u32 half = 1U << 31;
    std::vector<u32>& carries = carries_.get(
        source.handle, [&] { return std::make_unique<std::vector<u32>>(words_.size(), half); });
    for (std::size_t i = 0; i < words_.size(); ++i) {
        for (u64& count : std::span(rows.word(words_[i]) + begin, end - begin)) {
            count = rate.scale(count, carries[i]);
        }
    }
}

}  // namespace weir::process::aggregate
