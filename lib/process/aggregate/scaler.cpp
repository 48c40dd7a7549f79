#include "process/aggregate/scaler.hpp"

#include "ipfix/iana.hpp"

namespace weir::process::aggregate {
namespace {

/// A counter of traffic, or the length of one packet.
bool grows_with_traffic(const record::FieldName& field) {
    constexpr std::array lengths{ie::dataLinkFrameSize,     ie::ethernetTotalLength,
                                 ie::ethernetPayloadLength, ie::ipTotalLength,
                                 ie::totalLengthIPv4,       ie::payloadLengthIPv6,
                                 ie::ipPayloadLength,       ie::udpMessageLength};
    const bool is_counter = field.semantics == ipfix::Semantics::delta_counter ||
                            field.semantics == ipfix::Semantics::total_counter;
    return (is_counter && field.measures_traffic) ||
           std::ranges::count(lengths, field.elements.front()) != 0;
}

}  // namespace

Scaler::Scaler(const Plan& plan, const ipfix::Layout& layout)
    : rates_(layout),
      frames_(record::NumberColumn::bind(layout.find(ie::packetDeltaCount))),
      carries_(plan.values.size()) {
    for (const ValuePlan& each : plan.values) {
        const Value& value = each.value;
        if (plan.spec.scale && value.function == Function::sum && grows_with_traffic(value.field)) {
            words_.push_back(each.word);
            if (frames_ && value.field.stands_for(ie::dataLinkFrameSize) &&
                value.output != ie::dataLinkFrameSize) {
                frame_words_.push_back(each.word);
            }
        }
    }
}

void Scaler::scale(const record::Batch& batch, record::Selection selection, Rows& rows,
                   Counters& counters) {
    if (words_.empty()) {
        return;
    }
    // A sample that an earlier step has scaled stands for as many frames as it counts packets.
    for (const u32 word : frame_words_) {
        record::PerRecord<u64> frames;
        frames_->read(batch, selection, frames.data());
        for (std::size_t i = 0; i < selection.size(); ++i) {
            rows.word(word)[i] *= std::max<u64>(frames[i], 1);
        }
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
    const std::span<u32> carries = carries_.of(source, rate);
    for (std::size_t i = 0; i < words_.size(); ++i) {
        for (u64& count : std::span(rows.word(words_[i]) + begin, end - begin)) {
            count = rate.scale(count, carries[i]);
        }
    }
}

}  // namespace weir::process::aggregate
