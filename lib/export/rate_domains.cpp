#include "export/rate_domains.hpp"

namespace weir::exporting {

/// nfcapd keeps to the first rate that it sees in the NetFlow v5 headers of an engine.
bool RateDomains::may_change_rates() const {
    return output_.settings.sampling == SamplingMode::as_sent &&
           output_.traits.dialect.has_templates;
}

/// A rate that has not been seen for so long has changed, and leaves its domain to the next.
bool RateDomains::is_idle(Millis used) const {
    return may_change_rates() && used + minute <= output_.now.steady;
}

bool RateDomains::is_exporters_only_rate(record::Rate rate) {
    const record::Source& source = main.source();
    if (std::exchange(rates_version_, source.rates_version) != source.rates_version) {
        exporters_rates_ = source.sampling.summary();
    }
    return exporters_rates_.lowest == rate && exporters_rates_.highest == rate;
}

Stream& RateDomains::place(record::Rate rate, bool is_from_step) {
    const auto taken = [rate](Stream& stream) -> Stream& {
        stream.catch_up();
        if (stream.rate() != rate) {
            stream.change_rate(rate);
        }
        return stream;
    };
    auto known =
        std::ranges::find(beside_, rate, [](const Beside& each) { return each.stream->rate(); });
    const bool is_own = may_change_rates() && is_exporters_only_rate(rate);
    const bool is_free = !main.rate() || (is_idle(main_used_) && !main.is_settled());
    if (is_own || ((main.rate() == rate || (is_free && known == beside_.end())) &&
                   !(is_from_step && main.has_exporters_rates()))) [[likely]] {
        main_used_ = output_.now.steady;
        return taken(main);
    }
    Beside& beside = known != beside_.end() ? *known : make_room();
    beside.used = output_.now.steady;
    beside.stream->copy_options_of(main);
    return taken(*beside.stream);
}

RateDomains::Beside& RateDomains::make_room() {
    const auto oldest = std::ranges::min_element(beside_, {}, &Beside::used);
    if (oldest != beside_.end() && (is_idle(oldest->used) || beside_.size() == most_beside)) {
        output_.counters.domains_reused += is_idle(oldest->used) ? 0 : 1;
        return *oldest;
    }
    const record::Source& source = main.source();
    return beside_.emplace_back(Beside{
        .stream = std::make_unique<Stream>(
            output_, source, output_.domains.beside(source.outgoing_domain, beside_.size()))});
}

}  // namespace weir::exporting
