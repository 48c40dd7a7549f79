#include "format/netflow/version5_converter.hpp"

#include "export/rate_domains.hpp"
#include "format/netflow/framing.hpp"
#include "format/netflow/version5_record.hpp"
#include "ipfix/iana.hpp"
#include "process/common/carries.hpp"

namespace weir::format::netflow {
namespace {

constexpr u64 largest_count = largest_uint(4);

/// The rates that a source's headers have stated, each under an engine id of its own.
class HeaderRates {
public:
    /// False if the flows must be multiplied instead. nfcapd takes an interval of 2 for none.
    bool admit(record::Rate rate) {
        if (rate.size != 1 || rate.population == 2 || rate.population > version5_largest_interval) {
            return false;
        }
        auto* const place = std::ranges::find_if(
            intervals_, [&](u16 interval) { return interval == rate.population || interval == 0; });
        if (place != intervals_.end()) {
            *place = static_cast<u16>(rate.population);
        }
        return place != intervals_.end();
    }

private:
    std::array<u16, exporting::RateDomains::most_beside> intervals_{};  // one more is for rate 1
};

class Version5Converter final : public Converter {
public:
    Version5Converter(const process::StageContext& context, exporting::OutputState& output)
        : Converter(context, output) {}

private:
    /// A count beyond this is more likely a fault, and its records would flood the collector.
    static constexpr u64 most_parts = 65536;

    using Records = std::array<u8, std::size_t{record::batch_capacity} * version5_record_size>;

    struct Binding {
        explicit Binding(const ipfix::Layout& layout)
            : mapping(layout),
              readers(layout),
              octets(record::NumberColumn::bind(layout.find(ie::octetDeltaCount))),
              packets(record::NumberColumn::bind(layout.find(ie::packetDeltaCount))) {}

        Version5Mapping mapping;
        Readers readers;
        std::optional<record::NumberColumn> octets;
        std::optional<record::NumberColumn> packets;
    };

    void convert_options(const record::Batch& options) override {
        output_.counters.options_records_withheld += options.count;
    }

    void convert_flows(const record::Batch& flows) override {
        const Binding& binding = bindings_.get(
            flows.layout->handle(), [&] { return std::make_unique<Binding>(*flows.layout); });
        const auto read = [&](const std::optional<record::NumberColumn>& column, u64* out) {
            column ? column->read(flows, flows.all(), out) : void(std::fill_n(out, flows.count, 0));
        };
        read(binding.octets, octets_.data());
        read(binding.packets, packets_.data());
        binding.mapping.write(flows, records_.data(), is_ipv6_.data(), counters_);
        for_each_stretch(flows, binding.readers,
                         {.first = &records_[version5_uptimes], .stride = version5_record_size},
                         [this](const record::Envelope& envelope, std::size_t begin,
                                std::size_t end) { convert_stretch(envelope, begin, end); });
    }

    u8* record_at(std::size_t index) { return &records_[index * version5_record_size]; }

    void convert_stretch(record::Envelope envelope, std::size_t begin, std::size_t end) {
        envelope.template_id = 0;  // so that a message has one set
        if (!envelope.rate.is_one() && !header_rates_of(*envelope.source).admit(envelope.rate)) {
            scale(*envelope.source, std::exchange(envelope.rate, {}), begin, end);
        }
        while (begin < end) {
            std::size_t at = begin;
            for (; at < end && !is_ipv6_[at] && (octets_[at] | packets_[at]) <= largest_count;
                 ++at) {
                write_counts(record_at(at), packets_[at], octets_[at]);
            }
            if (at != begin) {
                pass_on(*layout_, envelope, record_at(begin), at - begin);
            }
            if (at != end) {
                is_ipv6_[at] ? drop_ipv6(envelope.rate, at) : split(envelope, at);
            }
            begin = at + 1;
        }
    }

    HeaderRates& header_rates_of(const record::Source& source) {
        return header_rates_.get(source.handle, [] { return std::make_unique<HeaderRates>(); });
    }

    static u64 scaled(u64 count, record::Rate rate, u32& carry) {
        const bool fits = count <= largest_count ||
                          static_cast<u128>(count) * rate.population / rate.size < ~u64{0};
        return fits ? rate.scale(count, carry) : ~u64{0};
    }

    void scale(const record::Source& source, record::Rate rate, std::size_t begin,
               std::size_t end) {
        const std::span<u32> carries = carries_.of(source, rate);
        for (std::size_t i = begin; i < end; ++i) {
            octets_[i] = scaled(octets_[i], rate, carries[0]);
            packets_[i] = scaled(packets_[i], rate, carries[1]);
        }
        scaled_ += end - begin;
    }

    static void write_counts(u8* record, u64 packets, u64 octets) {
        store32(record + version5_packets, static_cast<u32>(packets));
        store32(record + version5_octets, static_cast<u32>(octets));
    }

    void drop_ipv6(record::Rate rate, std::size_t index) {
        u32 carry = 0;  // of a whole rate, as others have been multiplied in
        ++ipv6_records_;
        ipv6_octets_ += scaled(octets_[index], rate, carry);
        ipv6_packets_ += scaled(packets_[index], rate, carry);
    }

    /// The parts are equal but for a remainder, so that each has the flow's mean packet size.
    void split(const record::Envelope& envelope, std::size_t index) {
        const u64 octets = octets_[index];
        const u64 packets = packets_[index];
        const u64 parts = ((std::max(octets, packets) - 1) / largest_count) + 1;
        if (parts > most_parts) {
            ++unsplit_records_;
            return;
        }
        split_records_ += parts - 1;
        for (u64 part = 0; part < parts;) {
            const u64 count = std::min<u64>(parts - part, record::batch_capacity);
            for (std::size_t i = 0; i < count; ++i, ++part) {
                const auto share = [&](u64 all) {
                    return (all / parts) + (part < all % parts ? 1 : 0);
                };
                u8* const record = &parts_[i * version5_record_size];
                std::copy_n(record_at(index), version5_record_size, record);
                write_counts(record, share(packets), share(octets));
            }
            pass_on(*layout_, envelope, parts_.data(), count);
            flush();
        }
    }

    CounterGroup& group_ = context_.counters;
    Version5Counters counters_{group_};
    Counter& scaled_ = group_.counter(
        "scaled", "Flow records whose counters were multiplied by their sampling rate");
    Counter& split_records_ = group_.counter(
        "split_records",
        "Extra flow records sent to carry counts too large for the 32 bits of NetFlow v5");
    Counter& unsplit_records_ = group_.loss(
        "unsplit_records",
        "Flow records dropped because their counts would need over 65,536 NetFlow v5 records");
    Counter& ipv6_records_ =
        group_.loss("ipv6_records", "Flow records dropped, as NetFlow v5 cannot hold IPv6");
    Counter& ipv6_octets_ = group_.counter("ipv6_octets",
                                           "Octets in the IPv6 flows that NetFlow v5 could not "
                                           "carry, multiplied by their sampling rate");
    Counter& ipv6_packets_ = group_.counter("ipv6_packets",
                                            "Packets in the IPv6 flows that NetFlow v5 could not "
                                            "carry, multiplied by their sampling rate");

    ipfix::LayoutPtr layout_ = context_.layouts.intern(version5_fields());
    SlotMap<Binding> bindings_;
    SlotMap<HeaderRates> header_rates_;  // by source
    process::Carries carries_{2};
    record::PerRecord<u64> octets_{};
    record::PerRecord<u64> packets_{};
    record::PerRecord<bool> is_ipv6_{};
    Records records_{};
    Records parts_{};
};

}  // namespace

std::unique_ptr<process::Stage> make_version5_converter(const process::StageContext& context,
                                                        exporting::OutputState& output) {
    return std::make_unique<Version5Converter>(context, output);
}

}  // namespace weir::format::netflow
