#pragma once

#include <map>

#include "export/context/context_editor.hpp"
#include "export/message_packer.hpp"
#include "export/output_state.hpp"
#include "export/template_map.hpp"
#include "record/batch.hpp"
#include "record/copy.hpp"
#include "record/options_cache.hpp"

namespace weir::exporting {

/// One outgoing domain of one output. It packs the records into messages, and owns the context
/// that it takes to read them.
class Stream : Pinned {
public:
    /// Neighbouring records of one layout.
    struct Records {
        const ipfix::Layout& layout;
        const u8* const* at;
        const u16* sizes;  // null if the layout is fixed
        u32 count;
        const u32* export_time;  // null unless they need their message to have one

        u32 size(u32 index) const { return sizes == nullptr ? layout.min_size() : sizes[index]; }
        Records part(u32 begin, u32 end) const {
            return {.layout = layout,
                    .at = at + begin,
                    .sizes = sizes == nullptr ? nullptr : sizes + begin,
                    .count = end - begin,
                    .export_time = export_time};
        }
    };

    /// `id` is the source's outgoing domain, or one beside that.
    Stream(OutputState& output, const record::Source& source, u32 id);

    /// Follows a change of the source's origin, or of the output's feed.
    void catch_up() {
        if (origin_version_ != source_.origin_version || feed_version_ != output_.feed_version)
            [[unlikely]] {
            follow_feed();
            follow_origin();
        }
    }

    /// As the collector is to know it.
    const record::Origin& origin() {
        catch_up();
        return origin_;
    }

    /// As the messages have it.
    u32 domain() const { return packer_.domain(); }
    bool spoofs() const { return spoofs_; }

    /// Whether the collector knows all it must for flows that say nothing of their rate.
    bool is_settled() {
        catch_up();
        return settled_version_ == source_.rates_version;
    }
    void settle() { settled_version_ = source_.rates_version; }

    /// The same for such flows to which a stage has given this rate.
    bool is_settled_at(record::Rate rate) {
        catch_up();
        return settled_rate_ == rate;
    }
    void settle_at(record::Rate rate) { settled_rate_ = rate; }

    /// The rate of the domain's flows that name no sampler, unless it has had none.
    const std::optional<record::Rate>& rate() const { return rate_; }
    void change_rate(record::Rate rate);
    /// Whether the collector may go by a rate that the exporter has stated.
    bool has_exporters_rates() const { return exporters_rates_ != Statements::none; }

    // Each adds a report for the flows that come next, if the collector would conclude otherwise.
    void tell_rate(record::Rate rate);
    void tell_sampler(const ipfix::Field& field, u64 id, record::Rate rate);
    void tell_address();

    /// Takes in what is new among the standing options records of the source's main domain.
    void copy_options_of(Stream& main);

    /// The outgoing id of a template, which is then in the context, or 0 if it exceeds a message.
    u16 map(const TemplateMap::Identity& identity) {
        catch_up();
        const TemplateMap::Entry* entry = templates_.find(identity);
        return entry != nullptr && entry->is_active ? entry->id : introduce(identity);
    }

    bool has_mapped(const TemplateMap::Identity& identity) {
        return templates_.find(identity) != nullptr;
    }

    void append(u16 id, const Records& records);

    /// Does the same in one piece, for flows of a fixed size that all fit the open message or that
    /// begin one. Otherwise it returns false, and does nothing.
    bool append_flows(u16 id, const u8* const* at, u32 count, u32 size);

    /// Passes on what an exporter's options record says of its template `subject`, which the record
    /// now calls `named`, to every other form in which that template's records leave.
    void extend_to_forms(u16 subject, u16 named, u16 id, const ipfix::Layout& layout, Bytes record);

    /// Appends the options record that is in the output's `report`.
    void append_report();

    void prefetch() const { prefetch_between(this, &context_); }
    void prefetch_templates() const { templates_.prefetch(); }

    bool has_open_message() const { return packer_.is_open(); }
    bool has_unsent() const { return packer_.is_open() || has_news_; }
    void flush() {
        if (packer_.is_open()) {
            send();
        }
    }
    /// Sends the open message, or else a change of context that no message has brought.
    void send_all();

    /// Marks what the collector is due to hear again. No message may be open. The template `in_use`
    /// stays, even if its exporter has given it up.
    void refresh(u16 in_use = 0) {
        if (is_due_for_refresh()) [[unlikely]] {
            refresh_due(in_use);
        }
    }

    /// Withdraws the templates that the exporter has given up, once no step passes their records
    /// on. It goes between batches.
    void withdraw_unused();

    /// Ends the stream, and leaves what the domain's next one must know.
    void close();
    void park_sequence() const;

    const record::Source& source() const { return source_; }

    bool awaits_flush = false;  // the exporter's mark that a flush is scheduled

private:
    using Author = ContextEditor::Author;

    /// The kinds of rate statement that have passed. A collector may not let Weir's replace those
    /// of a special form.
    enum class Statements : u8 { none, plain, special };

    [[gnu::noinline]] u16 introduce(TemplateMap::Identity identity);
    u32 pack_fixed(u16 id, const Records& records, u32 first);
    u32 pack_variable(u16 id, const Records& records, u32 first);
    bool is_due_by_count() const {
        const u32 limit = output_.settings.template_refresh_messages;
        return messages_since_templates_ >= limit && limit != 0 && templates_due_ != never;
    }
    bool is_due_for_refresh() const {
        return output_.now.steady >= std::min(templates_due_, reports_due_) || owes_reports_ ||
               is_due_by_count();
    }
    void refresh_due(u16 in_use);
    void send();
    [[gnu::noinline]] void send_with_news();
    [[gnu::noinline]] void withhold();
    bool stands_by() const { return output_.is_standby.load(std::memory_order_relaxed); }
    [[gnu::noinline]] void drop(const MessageBuffer& buffer, const Tally& tally);
    bool announce(const ContextPtr& context);
    /// The open message leaves first, as it was made for the context as it is.
    ContextEditor& edit();
    void keep_options(u16 id, const Records& records, u32 first, u32 count);

    [[gnu::noinline]] void follow_origin();
    [[gnu::noinline]] void follow_feed();
    /// The source address of its datagrams, if that is spoofed, and the domain id in them.
    std::pair<net::Address, u32> choose_address();
    void enter(const net::Address& sender, u32 domain);
    void leave();
    void forget_rates();
    void unsettle() {
        settled_version_ = 0;
        settled_rate_.size = 0;
    }
    void note_options(const ipfix::Layout& layout, const u8* record);
    void copy_options(const StandingRecord& record, u32 main_domain);
    void begin_statement();
    void end_rate_statement(record::Rate rate);
    u64 key_at_collector() const;
    bool is_current(const TemplateMap::Entry& entry) const;
    bool is_defined(const TemplateMap::Entry& entry) const;
    void report_source();
    void report_template(u16 id);
    void put_report(const record::RecordBuilder& report, const record::Anonymizer* anonymizer,
                    Author author = Author::weir);
    void append_own(u16 id, const ipfix::Layout& layout, Bytes record);
    void apply_to_form(const record::OptionsCache::Entry& options, u16 form);
    u64 defined_serial(u16 incoming_id) const;

    OutputState& output_;
    MessagePacker packer_;
    TemplateMap templates_;
    const record::Source& source_;
    u32 origin_version_ = 0;
    u32 feed_version_ = output_.feed_version;
    u32 settled_version_ = 0;
    record::Rate settled_rate_{.population = 0, .size = 0};
    u32 messages_since_templates_ = 0;
    bool has_news_ = false;        // in the context or a refresh, that the sink has yet to take
    bool is_known_ = false;        // to the sink, which must then learn of its end
    bool takes_no_flows_ = false;  // in the open message
    bool owes_reports_ = true;
    Millis templates_due_;
    Millis reports_due_ = never;

    // From here on, nothing is read for a message to a port unless there is news.
    ContextEditor context_;
    Announcer announcer_;  // unless the sink is a queue
    ContextPtr before_;    // of the open message, if it has changed the context
    u32 id_;
    bool spoofs_ = false;
    bool has_claim_ = false;  // on its domain id, among the output's streams
    bool owes_address_ = false;
    Statements exporters_rates_ = Statements::none;
    std::optional<record::Rate> rate_;
    std::optional<record::Rate>
        told_rate_;  // what a collector takes for the domain's, if that is certain
    absl::flat_hash_map<u64, record::Rate> told_samplers_;
    Announcer copied_;  // of the main domain's context
    record::Origin origin_;
    RestingIds resting_;
    Millis withdrawals_due_ = 0;
    u64 latest_use_ = 0;  // of any template, when withdrawals were last due

    /// Options records about a template, for the forms of it that are yet to come.
    struct TemplateOptions {
        u64 serial = 0;  // of the template's definition
        record::OptionsCache records;
    };
    std::map<u16, TemplateOptions> template_options_;  // by incoming id
};

inline bool Stream::append_flows(u16 id, const u8* const* at, u32 count, u32 size) {
    const u32 octets = count * size;
    if (takes_no_flows_) [[unlikely]] {
        return false;
    }
    if (octets > packer_.room(id)) {
        if (packer_.is_open() || !packer_.fits_usual_message(octets) || is_due_for_refresh()) {
            return false;
        }
        packer_.open(size);
    }
    record::copy_records(packer_.extend(id, octets), at, count, size);
    packer_.count(static_cast<u16>(count), false);
    packer_.stamp(output_.export_time());
    if (packer_.room(id) < size) {
        send();
    }
    return true;
}

}  // namespace weir::exporting
