#include "collect/collector.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "collect/accounting.hpp"
#include "ipfix/iana.hpp"
#include "record/post_counters.hpp"

namespace weir::collect {

using ipfix::Action;

namespace {

constexpr u64 held_slice = 128 << 10;

/// NetFlow v5 and sFlow have no templates, and no counters that could mean something else.
const ipfix::Layout& as_meant(const Session& session, const Action& records) {
    const ipfix::Layout* defined = session.source.templates.layout_of(records.id);
    return defined == nullptr ? *records.layout : *defined;
}

ipfix::LayoutPtr with_reverse_counters(const ipfix::Layout& layout, ipfix::LayoutPool& layouts) {
    std::vector<ipfix::FieldSpec> fields = layout.specs();
    for (ipfix::FieldSpec& field : fields) {
        for (const auto& [meant, out] : record::post_counters) {
            field.element = field.element == out ? ipfix::reverse_of(meant) : field.element;
        }
    }
    return layouts.intern(fields);
}

}  // namespace

Collector::Collector(std::string name, Settings settings, Context context, CounterGroup& counters,
                     record::Consumer& next)
    : settings_(std::move(settings)),
      context_(std::move(context)),
      counters_{counters},
      sessions_(std::move(name), settings_, context_, counters_),
      decoder_(context_.layouts, counters_),
      late_decoder_(context_.layouts, counters_),
      held_(settings_, context_.now, counters_),
      options_(
          sessions_, context_, counters_, rates_,
          [this](const Session& session, u32 domain) { return find_sibling(session, domain); }),
      batcher_(next) {}

[[gnu::noinline]] void Collector::receive_messages(const Datagram& datagram) {
    Bytes rest = datagram.payload;
    // A datagram should hold one message, but some exporters add more, or pad it with zeros.
    do {
        MessageHeader header;
        if (!header.read(rest)) [[unlikely]] {
            const bool foreign =
                header.protocol == Protocol::unknown && rest.data() == datagram.payload.data();
            ++(!allows(datagram) ? counters_.not_allowed
               : foreign         ? counters_.unknown_protocol
                                 : counters_.malformed_length);
            return;
        }
        if (header.protocol == Protocol::sflow) {
            header.exported = datagram.time != 0 ? datagram.time : context_.now.wall;
        }
        header.is_recalled = datagram.is_recalled;
        header.is_followed = datagram.is_followed;
        receive_message(datagram, header);
        rest = header.rest;
    } while (std::ranges::any_of(rest, [](u8 octet) { return octet != 0; }));
}

bool Collector::allows(const Datagram& datagram) const {
    return !datagram.has_sender || settings_.allows(datagram.source.address);
}

/// Where the datagram is also decoded, a refusal is counted there.
void Collector::replicate(const Datagram& datagram) {
    if (allows(datagram)) [[likely]] {
        if (!datagram.is_out_of_range) [[likely]] {
            replicator_->push(datagram);
        }
    } else if (!decodes_) {
        ++counters_.not_allowed;
        note_refusal(datagram.source.address);
    }
}

void Collector::receive_message(const Datagram& datagram, const MessageHeader& header) {
    static const ipfix::TemplateTable no_templates;
    const auto key = SessionKey::of(datagram, header);
    Session* session = sessions_.find(key);
    if (session == nullptr) [[unlikely]] {
        if (!allows(datagram)) {
            ++counters_.not_allowed;
            note_refusal(key.address);
            return;
        }
        restore_tellers(key);
        session = sessions_.find(key);
        session = session != nullptr ? session : restore(key);
    }

    const Policy& policy =
        session != nullptr ? *session->policy : settings_.policy_for(key.address, key.domain);
    if (!decoder_.decode(header, session == nullptr ? no_templates : session->source.templates,
                         {.max_templates = policy.max_templates,
                          .withdrawals = datagram.is_reliable})) [[unlikely]] {
        note_fault(key, session, "dropped a message", decoder_.describe_fault());
        return;
    }
    if (session == nullptr) [[unlikely]] {
        session = make_room(key) ? open(key, datagram.has_sender) : nullptr;
        if (session == nullptr) {
            ++counters_.over_exporter_limit;
            return;
        }
        follow_earlier_port(*session, header.sequence);
    }
    if (session->reloads != reloads_) [[unlikely]] {
        repeat_options(*session);
    }
    session->is_reliable = datagram.is_reliable;
    is_out_of_range_ = datagram.is_out_of_range;
    SequenceTracker::Message tally{.sequence = header.sequence,
                                   .rebooted = has_rebooted(*session, header, context_.now)};
    if (tally.rebooted && session->sequence.has_passed(header.sequence)) [[unlikely]] {
        // Its template ids may mean something else now.
        deliver_held(*session, everything);
        held_.expire(*session, true);
    }
    perform(*session, header, datagram, tally);
    account(*session, header, tally, datagram, context_.now, counters_);
    if ((tally.templates | tally.options_records) != 0 || session->totals.messages == 1)
        [[unlikely]] {
        keep_within_memory(*session);
    }
}

/// A session's first malformed message is described, and that of a few senders without one.
void Collector::note_fault(const SessionKey& key, Session* session, std::string_view what,
                           std::string_view why) {
    constexpr std::size_t most_strangers = 16;
    if (session != nullptr ? std::exchange(session->fault_noted, true) ||
                                 session->sender->notices >= Sender::most_notices
                           : strangers_noted_.size() == most_strangers ||
                                 !strangers_noted_.insert(key.address).second) {
        return;
    }
    const std::string sender = key.address == net::Address{} ? "a file" : key.address.text();
    if (context_.shared.faults.add(
            fmt::format("{} from {}, domain {}: {}", what, sender, key.domain, why)) &&
        session != nullptr) {
        ++session->sender->notices;
    }
}

/// Names the first few senders from outside `allow` (RFC 7011 section 11.6).
[[gnu::noinline]] void Collector::note_refusal(const net::Address& sender) {
    constexpr std::size_t most_refused = 16;
    if (refused_.size() < most_refused && refused_.insert(sender).second) {
        context_.shared.faults.add(fmt::format(
            "dropped a message from {}: the sender is not in the input's 'allow'", sender.text()));
    }
}

void Collector::perform(Session& session, const MessageHeader& header, const Datagram& datagram,
                        SequenceTracker::Message& tally) {
    // Held flows go after the templates and options that came together, as they may need several.
    bool defined = false;
    for (const Action& action : decoder_.actions()) {
        if (defined && (action.kind == Action::Kind::records ||
                        action.kind == Action::Kind::withdraw)) [[unlikely]] {
            defined = action.layout != nullptr && action.layout->is_options();
            release_held(session, defined);
        }
        if (action.kind == Action::Kind::records) [[likely]] {
            tally.records += action.count;
            tally.options_records += action.layout->is_options() ? action.count : 0;
            deliver(session, action, header, datagram.arrival);
        } else if (action.kind == Action::Kind::records_without_template) {
            tally.counted = false;
            if (!datagram.is_out_of_range) {
                held_.hold(session, action, header, datagram.arrival);
            }
        } else if (action.kind == Action::Kind::skip) {
            ++counters_.reserved_sets;
        } else if (action.kind == Action::Kind::reject) {
            ++tally.templates;
            reject(session, action.id);
        } else {
            ++tally.templates;
            defined |= action.kind == Action::Kind::define;
            change_templates(session, action, datagram.is_reliable);
        }
    }
    if (defined || (tally.options_records != 0 && session.release_at != never)) [[unlikely]] {
        release_held(session, false);
    }
}

void Collector::deliver(Session& session, const Action& action, const MessageHeader& header,
                        u64 arrival) {
    const ipfix::Layout& layout = *action.layout;
    if (layout.is_options() || session.policy->origin == OriginTrust::fields) [[unlikely]] {
        learn(session, action);
    }
    if (layout.states_rate() && !layout.is_options()) {
        rates_.read_flows(session, action);
    }
    if (pass_on(session, action, header, arrival)) {
        (layout.is_options() ? counters_.options_records : counters_.records) += action.count;
        session.totals.records += layout.is_options() ? 0 : action.count;
    }
}

bool Collector::pass_on(Session& session, const Action& action, const MessageHeader& header,
                        u64 arrival) {
    const ipfix::Layout& layout = *action.layout;
    if (is_out_of_range_ && !layout.is_options()) [[unlikely]] {
        counters_.out_of_range += action.count;
        return false;
    }
    if (const auto& origin = session.source.origin.exporter;
        settings_.allow_is_for_origin && !(origin && settings_.allows(origin->address)))
        [[unlikely]] {
        counters_.records_not_allowed += layout.is_options() ? 0 : action.count;
        return false;
    }
    if (header.is_recalled && layout.is_options() &&
        record::role_of(layout) == record::OptionsRole::event) [[unlikely]] {
        return false;
    }
    const record::Envelope envelope{.source = &session.source,
                                    .arrival = arrival,
                                    .export_time = static_cast<u32>(header.exported / second),
                                    .template_id = action.id,
                                    .is_recalled = header.is_recalled && !layout.is_options(),
                                    .is_followed = header.is_followed && !layout.is_options()};
    batcher_.add(
        session.policy->out_is_reverse && !layout.is_options() ? as_meant(session, action) : layout,
        envelope, action.body.data(), action.count, action.sizes, session.position);
    return true;
}

void Collector::repeat_options(Session& session) {
    if (std::exchange(session.reloads, reloads_) == reloads_ || session.options.entries().empty()) {
        return;
    }
    for (const record::OptionsCache::Entry& entry : session.options.entries()) {
        // How to read flows outlasts the template that told it.
        if (session.source.templates.layout_of(entry.template_id) == entry.layout.get() ||
            (options_.changes_meaning(*entry.layout) && !entry.subject())) {
            const auto size = static_cast<u16>(entry.record.size());
            pass_on(session,
                    {.id = entry.template_id,
                     .count = 1,
                     .layout = entry.layout.get(),
                     .body = entry.record,
                     .sizes = &size},
                    {.exported = context_.now.wall}, steady_nanoseconds());
        }
    }
    batcher_.flush();
}

/// Records that are pending belong to what was known when they came, and so go first.
void Collector::learn(Session& session, const Action& action) {
    const ipfix::Layout& layout = *action.layout;
    if (action.count != 0 && session.policy->origin == OriginTrust::fields) {
        if (const auto origin = OptionsReader::stated_origin(session, layout, action.body.data())) {
            batcher_.flush();
            options_.adopt(session, *origin);
        }
    }
    if (!layout.is_options()) {
        return;
    }
    if (options_.changes_meaning(layout)) {
        batcher_.flush();
    }
    Bytes rest = action.body;
    for (u16 i = 0; i < action.count; ++i) {
        const std::size_t size = layout.measure(rest);
        options_.read(session, layout, action.id, rest.first(size));
        rest = rest.subspan(size);
    }
}

void Collector::change_templates(Session& session, const Action& action, bool withdrawals) {
    ipfix::TemplateTable& templates = session.source.templates;
    const bool replaces =
        action.kind == Action::Kind::withdraw ||
        (action.kind == Action::Kind::define && templates.find(action.id) != nullptr);
    if (replaces && session.release_at != never) {
        deliver_held(session, everything);  // while its template is still there
    }
    if (action.kind == Action::Kind::withdraw) {
        batcher_.flush();
        if (withdrawals) {
            context_.before_change(session.source, record::Change::templates);
        }
        const std::vector<u16> ids =
            withdrawals ? ipfix::withdraw(templates, action.id) : std::vector<u16>();
        for (const u16 id : ids) {
            session.withdrawn.insert(id);
            session.source.forget_rate_of(id);
        }
        counters_.templates_withdrawn += ids.size();
        counters_.withdrawals_ignored += ids.empty() ? 1 : 0;
        if (!ids.empty()) {
            sessions_.touch(session);
        }
        // So a mediator tells that its exporter's session has ended. The next may have other rates.
        if (session.is_mediated && !ids.empty() && templates.all().empty()) {
            sessions_.renew_source(session);
        }
        return;
    }
    ++counters_.templates;
    // Unlike a connection, a file may repeat and replace its templates (RFC 5655 section 7.1).
    if (withdrawals && settings_.transport != 0 && templates.find(action.id) != nullptr) {
        ++counters_.templates_not_withdrawn;
    }
    if (action.kind == Action::Kind::refuse) {
        ++counters_.over_template_limit;
    } else if (action.kind == Action::Kind::refresh) {
        templates.refresh(action.id, context_.now.steady);
    } else {
        if (replaces) {
            batcher_.flush();  // pending records, and the lists in them, still need the old one
            context_.before_change(session.source, record::Change::templates);
            session.source.forget_rate_of(action.id);
            ++counters_.templates_changed;
        }
        define(session, action.id, *action.layout);
    }
}

/// The id no longer means what it did, so its records wait for a sound template.
void Collector::reject(Session& session, u16 id) {
    ++counters_.malformed_template;
    note_fault(session.key, &session, "ignored a template",
               fmt::format("template {} is invalid", id));
    if (session.source.templates.find(id) != nullptr) {
        if (session.release_at != never) {
            deliver_held(session, everything);
        }
        batcher_.flush();
        context_.before_change(session.source, record::Change::templates);
        ipfix::withdraw(session.source.templates, id);
        session.source.forget_rate_of(id);
        sessions_.touch(session);
    }
}

void Collector::define(Session& session, u16 id, const ipfix::Layout& received) {
    ipfix::LayoutPtr layout = decoder_.converted(session.key.protocol, received);
    if (session.policy->out_is_reverse && !layout->is_options()) {
        layout = with_reverse_counters(*layout, context_.layouts);
    }
    session.source.templates.define({.id = id,
                                     .received = received.shared_from_this(),
                                     .layout = layout,
                                     .refreshed = context_.now.steady});
    if (layout->is_options() && record::SamplingFields(*layout).has_rate()) {
        session.source.sampling.expect_rate();
        ++session.source.rates_version;
    } else if (!layout->is_options()) {
        session.has_flows_of_samplers |=
            layout->find(ie::samplerId) != nullptr || layout->find(ie::selectorId) != nullptr;
        session.source.has_firewall_counters |= layout->find(ie::initiatorOctets) != nullptr &&
                                                (session.key.protocol == Protocol::netflow9 ||
                                                 layout->find(ie::firewallEvent) != nullptr);
    }
    session.withdrawn.erase(id);
    session.has_ready_sets |= session.held_by_template.contains(id);
    session.note_definition(received);
    sessions_.touch(session);
    // RFC 7119 section 4.3.
    Sender& sender = *session.sender;
    for (const ipfix::Field& field : layout->fields()) {
        if (!field.known && (sender.notices < Sender::most_notices || !sender.is_limited) &&
            context_.shared.unknown_elements.add(
                context_.layouts.registry().name_of(field.element))) {
            ++sender.notices;
        }
    }
}

/// Much held data goes in slices, so that reception goes on and the outputs can keep up. With
/// `options_follow`, the message has options records next, which held flows may need.
void Collector::release_held(Session& session, bool options_follow) {
    constexpr Millis wait_for_rate = 10 * second;
    if (HeldSets::has_ready_rate(session)) {
        deliver_held(session, everything);  // before a newer rate is learnt
    }
    if (options_follow) {
        return;
    }
    if (!session.held.empty() && session.source.sampling.awaits_rate()) {
        held_.schedule(session, std::min(session.release_at, context_.now.steady + wait_for_rate));
    } else {
        held_.schedule(session, deliver_held(session, held_slice) < held_slice ? never : 0);
    }
}

/// Returns how many octets it took.
u64 Collector::deliver_held(Session& session, u64 budget) {
    u64 taken = 0;
    for (const HeldSet& set : held_.take_ready(session, budget)) {
        taken += set.octets.size();
        if (late_decoder_.decode(set.header, session.source.templates, {})) {
            deliver(session, late_decoder_.actions().front(), set.header, set.arrival);
            batcher_.flush();
            late_decoder_.recycle();
        }
    }
    return taken;
}

bool Collector::poll(Millis now, bool may_emit) {
    Session* const session = held_.due(now);
    if (session != nullptr && may_emit && deliver_held(*session, held_slice) < held_slice) {
        held_.schedule(*session, never);
    }
    return session != nullptr;
}

}  // namespace weir::collect
