#pragma once

#include <map>

#include "export/message_packer.hpp"
#include "export/output_state.hpp"
#include "export/template_map.hpp"
#include "record/batch.hpp"
#include "record/options_cache.hpp"

namespace weir::exporting {

/// One outgoing domain of one output. It sees to it that the collector has each template before
/// its data, and again after a loss or a refresh period.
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
    };

    Stream(OutputState& output, const record::Source& source, u32 sequence, RestingIds resting);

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

    /// The outgoing id of a template, announced, or 0 if the template exceeds a message.
    /// `export_time` is that of the records to come, if they need their message to have one.
    u16 map(const TemplateMap::Identity& identity, const u32* export_time = nullptr) {
        catch_up();
        const TemplateMap::Entry* entry = templates_.find(identity);
        return entry != nullptr && entry->announced ? entry->id : introduce(identity, export_time);
    }

    bool has_mapped(const TemplateMap::Identity& identity) {
        return templates_.find(identity) != nullptr;
    }

    void append(u16 id, const Records& records);

    /// Keeps an options record that has been appended, to repeat it with the templates.
    void remember_options(u16 id, const ipfix::Layout& layout, Bytes record);
    /// Passes on what an exporter's options record says of its template `subject`, which the record
    /// now calls `named`, to every other form in which that template's records leave.
    void extend_to_forms(u16 subject, u16 named, u16 id, const ipfix::Layout& layout, Bytes record);

    /// Sends the options record that is in the output's `report`.
    void send_report();

    void prefetch() const { prefetch_between(this, &options_); }
    void prefetch_templates() const { templates_.prefetch(); }

    bool has_open_message() const { return packer_.is_open(); }
    void flush();

    /// Repeats whatever the collector is due to hear again.
    void refresh();

    /// Withdraws the templates that the exporter has given up, once no step passes their records
    /// on. It goes between batches.
    void withdraw_unused();

    /// Ends the stream, and returns the sequence number that it would go on with.
    u32 close();
    /// After `close`: the ids that the domain's next stream must not give other meanings yet.
    RestingIds take_resting_ids();

    const record::Source& source() const { return source_; }

    bool awaits_flush = false;  // the exporter's mark that a flush is scheduled

private:
    u16 introduce(const TemplateMap::Identity& identity, const u32* export_time);
    u32 pack_fixed(u16 id, const Records& records, u32 first);
    u32 pack_variable(u16 id, const Records& records, u32 first);
    u8* extend_announcement(u16 set_id, u32 size);
    void announce(TemplateMap::Entry& entry);
    void announce_all(bool after_loss);
    void withdraw(const TemplateMap::Entry& entry);
    void enter_loss(Bytes sets);

    void follow_origin();
    void follow_feed();
    void renew_options_templates();
    bool is_current(const TemplateMap::Entry& entry) const;
    bool is_defined(const TemplateMap::Entry& entry) const;
    void report_own();
    void report_template(u16 id);
    void send_report(const record::RecordBuilder& report, const record::Anonymizer* anonymizer);
    void apply_to_form(const record::OptionsCache::Entry& options, u16 form);
    u64 defined_serial(u16 incoming_id) const;
    void repeat_options();
    void write_options(u16 id, Bytes record);

    OutputState& output_;
    MessagePacker packer_;
    TemplateMap templates_;
    u64 messages_since_templates_ = 0;
    u32 repeats_done_ = output_.repeats_asked.load(std::memory_order_relaxed);
    Millis templates_due_;
    Millis reports_due_ = 0;
    bool announcing_ = false;  // the open message holds templates and reports, not data
    bool announcement_lost_ = false;
    bool spoofs_ = false;
    u32 origin_version_ = 0;
    u32 feed_version_ = output_.feed_version;
    const record::Source& source_;
    record::OptionsCache options_;  // under their outgoing ids
    record::Origin origin_;
    const u32* introduced_for_ = nullptr;  // the Export Time of a new template's first records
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

}  // namespace weir::exporting
