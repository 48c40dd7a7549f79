// The short way through the collector. Nearly every IPFIX datagram is one message of a known
// session with nothing but flow records, which need only be counted and batched.

#include "collect/accounting.hpp"
#include "collect/collector.hpp"

namespace weir::collect {
namespace {

struct FlowSet {
    const ipfix::Layout* layout;
    const u8* records;
    u16 count;
    u16 id;
};

using FlowSets = std::array<FlowSet, 8>;

/// How many sets there are, or 0 unless all hold flows of a fixed size that tell of no rate.
std::size_t find_flow_sets(Bytes body, const ipfix::TemplateTable& templates, FlowSets& sets) {
    std::size_t count = 0;
    for (; body.size() >= ipfix::set_header_size && count < sets.size(); ++count) {
        const u16 id = load16(body.data());
        const u32 length = load16(&body[2]);
        const ipfix::Template* const known = templates.find(id);
        if (known == nullptr || length < ipfix::set_header_size || length > body.size())
            [[unlikely]] {
            return 0;
        }
        const ipfix::Layout& layout = *known->received;
        if (!layout.is_fixed() || layout.is_options() || layout.states_rate()) [[unlikely]] {
            return 0;
        }
        sets[count] = {
            .layout = &layout,
            .records = body.data() + ipfix::set_header_size,
            .count = static_cast<u16>((length - u32{ipfix::set_header_size}) / layout.min_size()),
            .id = id};
        body = body.subspan(length);
    }
    return body.empty() ? count : 0;
}

}  // namespace

/// Does nothing unless it returns true. It must then do just what `receive_messages` would.
bool Collector::receive_flows(const Datagram& datagram) {
    const Bytes message = datagram.payload;
    if (message.size() < ipfix::header_size || ipfix::message_length(message) != message.size() ||
        datagram.is_out_of_range || datagram.is_recalled || settings_.allow_is_for_origin)
        [[unlikely]] {
        return false;
    }
    const auto wire = ipfix::Header::load(message.data());
    const MessageHeader header{.protocol = Protocol::ipfix,
                               .domain = wire.domain,
                               .sequence = wire.sequence,
                               .exported = wire.export_time * second};
    // Only the search needs the key in memory.
    Session* session = sessions_.find_recent(SessionKey::of(datagram, header));
    if (session == nullptr) [[unlikely]] {
        session = sessions_.search(SessionKey::of(datagram, header));
    }
    if (session == nullptr || session->totals.messages == 0 || session->reloads != reloads_ ||
        session->policy->origin == OriginTrust::fields || session->policy->out_is_reverse)
        [[unlikely]] {
        return false;
    }
    FlowSets sets;
    const std::size_t count =
        find_flow_sets(message.subspan(ipfix::header_size), session->source.templates, sets);
    if (count == 0) [[unlikely]] {
        return false;
    }

    session->is_reliable = datagram.is_reliable;
    is_out_of_range_ = false;
    u32 records = 0;
    for (const FlowSet& set : std::span(sets).first(count)) {
        batcher_.add(*set.layout,
                     {.source = &session->source,
                      .arrival = datagram.arrival,
                      .export_time = wire.export_time,
                      .template_id = set.id},
                     set.records, set.count, nullptr, session->position);
        records += set.count;
    }
    counters_.records += records;
    session->totals.records += records;
    account(*session, header, {.sequence = wire.sequence, .records = records}, datagram,
            context_.now, counters_);
    return true;
}

[[gnu::flatten, gnu::hot]] void Collector::receive(const Datagram& datagram) {
    ++counters_.datagrams;
    counters_.octets += datagram.payload.size();
    if (replicator_ != nullptr) [[unlikely]] {
        replicate(datagram);
        if (!decodes_) {
            return;
        }
    }
    if (!receive_flows(datagram)) {
        receive_messages(datagram);
    }
}

}  // namespace weir::collect
