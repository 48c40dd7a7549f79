#include "deliver/session_mirror.hpp"

#include "core/cursor.hpp"
#include "ipfix/lists.hpp"

namespace weir::deliver {
namespace {

template <class Visit>
void for_each_set(Bytes message, const Visit& visit) {
    for (Cursor cursor(message.subspan(ipfix::header_size)); !cursor.rest().empty();) {
        const u16 id = cursor.read16();
        visit(id, cursor.take(cursor.read16() - std::size_t{ipfix::set_header_size}));
    }
}

bool starts_with_withdrawal(Bytes message) {
    Cursor cursor(message.subspan(ipfix::header_size));
    const u16 set_id = cursor.read16();
    cursor.take(4);  // the set's length and the template's id
    return set_id < ipfix::first_template_id && cursor.read16() == 0;
}

}  // namespace

bool SessionMirror::tells_more_than_flows(Bytes message, const exporting::Tally& tally) {
    bool has_templates = false;
    for_each_set(message,
                 [&](u16 id, Bytes /*body*/) { has_templates |= id < ipfix::first_template_id; });
    return has_templates || tally.options_records != 0;
}

void SessionMirror::forget_template(Domain& domain, u16 id) {
    domain.options.erase_if([&](const record::OptionsCache::Entry& entry) {
        return entry.template_id == id || entry.subject() == id;
    });
}

/// With `withdrawals`, the collector gets the message, and those must go before it.
void SessionMirror::absorb(Bytes message, exporting::MessageBuilder* withdrawals) {
    using enum ipfix::Action::Kind;
    const u32 id = ipfix::Header::load(message.data()).domain;
    Domain& domain = domains_[id];
    if (parser_.parse(message.subspan(ipfix::header_size), domain.templates,
                      {.max_templates = 1 << 16, .withdrawals = true}) != ipfix::Fault::none) {
        return;
    }
    bool is_news = false;
    for (const ipfix::Action& action : parser_.actions()) {
        if (action.kind == records && action.layout->is_options()) {
            ipfix::for_each_record(*action.layout, action.body, [&](const u8* record) {
                is_news |= domain.options.put(
                    *action.layout, action.id,
                    {record,
                     action.layout->measure({record, action.body.data() + action.body.size()})});
            });
        }
        if (action.kind != define && action.kind != withdraw) {
            continue;
        }
        is_news = true;
        forget_template(domain, action.id);
        for (const u16 gone : ipfix::withdraw(domain.templates, action.id)) {
            forget_template(domain, gone);  // one withdrawal may name them all
        }
        if (const auto told = withdrawals == nullptr ? decltype(domain.told)::node_type()
                                                     : domain.told.extract(action.id);
            told && action.kind == define && traits_.reliable) {
            withdrawals->add_withdrawal(action.id, *told.mapped().layout);
        }
        if (action.kind == define) {
            const ipfix::LayoutPtr layout = action.layout->shared_from_this();
            domain.templates.define({.id = action.id, .received = layout, .layout = layout});
            if (withdrawals != nullptr) {
                domain.told[action.id] = *domain.templates.find(action.id);
            }
        }
    }
    domain.is_told &= withdrawals != nullptr || !is_news;
    if (domain.has_ended()) {
        end(id);
    } else if (withdrawals == nullptr && is_news && domain.templates.all().empty()) {
        cleared_.insert(id);
    }
}

/// No message of their own will come for these withdrawals to go before.
void SessionMirror::withdraw_cleared(u32 export_time, exporting::Messages& out) {
    for (const u32 id : std::exchange(cleared_, {})) {
        if (const auto found = domains_.find(id);
            found != domains_.end() && found->second.templates.all().empty()) {
            exporting::MessageBuilder builder(
                out,
                {.export_time = export_time, .sequence = numbering_[id].sequence, .domain = id},
                traits_.largest_message);
            catch_up(found->second, builder);
            end(id);
        }
    }
}

/// Its sequence is kept for a while, to run on if it comes back.
void SessionMirror::end(u32 id) {
    constexpr std::size_t remembered = 16384;
    domains_.erase(id);
    if (!numbering_.contains(id)) {
        return;
    }
    ended_.push_back(id);
    if (ended_.size() > remembered) {
        if (const u32 oldest = ended_.front(); oldest != id && !domains_.contains(oldest)) {
            numbering_.erase(oldest);
        }
        ended_.pop_front();
    }
}

void SessionMirror::catch_up(Domain& domain, exporting::MessageBuilder& builder) const {
    std::erase_if(domain.told, [&](const auto& told) {
        // One that has come back the same is withdrawn too, as that ended its options records.
        const ipfix::Template* now = domain.templates.find(told.first);
        const bool is_stale = now == nullptr || now->number != told.second.number ||
                              now->layout != told.second.layout;
        if (is_stale && traits_.reliable) {
            builder.add_withdrawal(told.first, *told.second.layout);
        }
        return is_stale;
    });
    for (const ipfix::Template& each : domain.templates.all()) {
        if (domain.told.emplace(each.id, each).second) {
            builder.add_template(each.id, *each.layout);
        }
    }
    for (const record::OptionsCache::Entry& entry : domain.options.entries()) {
        builder.add_record(entry.template_id, *entry.layout, entry.record);
    }
    domain.is_told = true;
}

void SessionMirror::relay(Bytes message, const exporting::Tally& tally, exporting::Messages& out) {
    ipfix::Header header = ipfix::Header::load(message.data());
    withdraw_cleared(header.export_time, out);
    Numbering& numbering = numbering_[header.domain];
    const u32 records = tally.records + tally.options_records;
    // What was dropped on the way here stays visible as a gap.
    const u32 gap =
        header.sequence -
        std::exchange(numbering.expected, header.sequence + records).value_or(header.sequence);
    header.sequence = numbering.sequence + (static_cast<i32>(gap) > 0 ? gap : 0);
    exporting::MessageBuilder before(out, header, traits_.largest_message);
    if (!traits_.reliable && starts_with_withdrawal(message)) {  // RFC 7011 section 8.4
        numbering.sequence = header.sequence;
        absorb(message, &before);
        return;
    }
    if (Domain& domain = domains_[header.domain]; !domain.is_told) {
        catch_up(domain, before);
    }
    if (tells_more_than_flows(message, tally)) {
        absorb(message, &before);
    }
    append_bytes(out.octets, message);
    out.tallies.push_back(tally);
    store32(&out.octets[out.octets.size() - message.size() + 8], before.sequence());
    numbering.sequence = before.sequence() + records;
}

void SessionMirror::recount(exporting::Messages& out, std::optional<u32> only) const {
    for (auto each = domains_.lower_bound(only.value_or(0));
         each != domains_.end() && each->first == only.value_or(each->first); ++each) {
        exporting::MessageBuilder builder(out, {.domain = each->first}, ipfix::largest_message);
        for (const ipfix::Template& known : each->second.templates.all()) {
            builder.add_template(known.id, *known.layout);
        }
        for (const record::OptionsCache::Entry& entry : each->second.options.entries()) {
            builder.add_record(entry.template_id, *entry.layout, entry.record);
        }
    }
}

void SessionMirror::restart() {
    std::erase_if(domains_, [](const auto& each) { return each.second.templates.all().empty(); });
    repeat_all();
    numbering_.clear();
    ended_.clear();
}

void SessionMirror::repeat_all() {
    for (auto& [id, domain] : domains_) {
        domain.told.clear();
        domain.is_told = false;
    }
}

void SessionMirror::retire_all() {
    for (auto& [id, domain] : domains_) {
        domain.templates = {};
        domain.options.erase_if([](auto& /*entry*/) { return true; });
        domain.is_told = false;
    }
    for (auto& [id, numbering] : numbering_) {
        numbering.expected.reset();
    }
}

void SessionMirror::restart_from(const SessionMirror& other) {
    exporting::Messages known;
    other.recount(known);
    domains_.clear();
    restart();
    known.for_each([this](Bytes message, auto& /*tally*/) { learn(message); });
}

void SessionMirror::add_up(Bytes message, exporting::LossLedger::Totals& totals) const {
    const auto domain = domains_.find(ipfix::Header::load(message.data()).domain);
    for_each_set(message, [&](u16 id, Bytes body) {
        if (const ipfix::Layout* layout =
                domain == domains_.end() ? nullptr : domain->second.templates.layout_of(id)) {
            ipfix::for_each_record(*layout, body,
                                   [&](const u8* record) { totals.add(*layout, record); });
        }
    });
}

}  // namespace weir::deliver
