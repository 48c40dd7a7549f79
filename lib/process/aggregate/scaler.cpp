#include "process/aggregate/scaler.hpp"

#include "ipfix/iana.hpp"

namespace weir::process::aggregate {
namespace {

bool is_packet_length(const record::FieldName& field) {
    constexpr std::array lengths{ie::dataLinkFrameSize,     ie::ethernetTotalLength,
                                 ie::ethernetPayloadLength, ie::ipTotalLength,
                                 ie::totalLengthIPv4,       ie::payloadLengthIPv6,
                                 ie::ipPayloadLength,       ie::udpMessageLength};
    return std::ranges::count(lengths, field.elements.front()) != 0;
}

bool is_traffic_counter(const record::FieldName& field) {
    return field.measures_traffic && (field.semantics == ipfix::Semantics::delta_counter ||
                                      field.semantics == ipfix::Semantics::total_counter);
}

/// Whether each record is about one packet.
bool reports_packets(const ipfix::Layout& layout) {
    constexpr std::array marks{ie::dataLinkFrameSize, ie::dataLinkFrameSection,
                               ie::ipHeaderPacketSection, ie::mplsPayloadPacketSection,
                               ie::mplsLabelStackSection};
    return std::ranges::any_of(marks, [&](auto each) { return layout.find(each) != nullptr; });
}

}  // namespace

Scaler::Scaler(const Plan& plan, const ipfix::Layout& layout)
    : rates_(layout),
      frames_(record::NumberColumn::bind(layout.find(ie::packetDeltaCount))),
      carries_(plan.values.size()) {
    for (const ValuePlan& each : plan.values) {
        const Value& value = each.value;
        if (plan.spec.scale && value.function == Function::sum &&
            (is_traffic_counter(value.field) || is_packet_length(value.field))) {
            words_.push_back(each.word);
            if (frames_ && is_packet_length(value.field) && reports_packets(layout)) {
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
        batch.for_each_run(
            selection, [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
                for (at = envelope.holds_aggregates(*batch.layout) ? end : at; at < end; ++at) {
                    rows.word(word)[at] *= std::max<u64>(frames[at], 1);
                }
            });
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
