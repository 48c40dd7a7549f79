#include "process/common/rate_writer.hpp"

#include "ipfix/iana.hpp"

namespace weir::process {
namespace {

Draft without_rate(const ipfix::Layout& layout, bool with_interval) {
    Draft result(layout);
    result.remove(record::SamplingFields::concerns);
    if (with_interval && result.items.size() != layout.fields().size()) {
        result.put({.spec = {.element = ie::samplingInterval, .length = 4}});
    }
    return result;
}

}  // namespace

void RateWriter::pass_on(const record::Batch& flows, record::Selection selected,
                         record::Rate factor, bool thins) {
    const Binding& binding = bindings_.get(flows.layout->handle(), [&] {
        return std::make_unique<Binding>(
            Binding{.plain = {without_rate(*flows.layout, false), layouts_},
                    .with_interval = {without_rate(*flows.layout, true), layouts_}});
    });
    const auto pass_stretch = [&](const record::Envelope& old, record::Rate own, std::size_t begin,
                                  std::size_t end) {
        const record::Rate rate = own.times(factor);
        const Reshaping& reshaping = rate.size == 1 ? binding.with_interval : binding.plain;
        if (reshaping.changes_nothing()) [[likely]] {
            record::Envelope envelope = old;
            envelope.rate = rate;
            envelope.is_thinned |= thins;
            envelope.flow_keys = old.flow_keys_of(*flows.layout);
            for (const u16 index : selected.subspan(begin, end - begin)) {
                writer_.add(*flows.layout, envelope, flows.record(index));
            }
        } else if (reshaper_.write(reshaping, flows, selected.subspan(begin, end - begin))) {
            for (std::size_t i = 0; rate.size == 1 && i < end - begin; ++i) {
                store32(reshaper_.locate(i, reshaping.layout()->fields().back()), rate.population);
            }
            reshaper_.pass_on_at(rate, thins);
        }
    };
    reshaper_.unknown_sampler +=
        binding.plain.rates().for_each_stretch(flows, selected, pass_stretch);
    writer_.flush();
}

}  // namespace weir::process
