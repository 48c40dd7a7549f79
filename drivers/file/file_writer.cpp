#include "drivers/file/file_writer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/log.hpp"
#include "deliver/message_decoder.hpp"
#include "deliver/session_mirror.hpp"
#include "drivers/file/compression.hpp"
#include "drivers/file/output_file.hpp"
#include "export/output_counters.hpp"
#include "export/template_map.hpp"
#include "ipfix/iana.hpp"
#include "record/flow_times.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::file {
namespace {

using exporting::DeliveryCounters;
using exporting::Tally;

class FileWriter final : public runtime::MessageWriter {
public:
    explicit FileWriter(runtime::Output& output)
        : owner_(output),
          output_(output.config),
          archive_(output_.archive),
          status_(output.status),
          losses_(output.exporting.losses),
          group_(output.add_counters()),
          layouts_(*output.shared.registry),
          session_(layouts_, output_.traits()),
          decoder_(output_.is_json || archive_.rotates()
                       ? std::make_unique<deliver::MessageDecoder>(*output.shared.registry)
                       : nullptr) {
        if (archive_.rotates()) {
            OutputFile::check_archive(output_);
        } else {
            // A replay can be run again; what an earlier live run received cannot be had again.
            file_ = OutputFile::open(output_.path, is_replay_ ? OutputFile::Existing::replace
                                                              : OutputFile::Existing::set_aside);
        }
    }

    void write(Bytes octets, std::span<const Tally> messages, DeliveryCounters& counters) override {
        constexpr std::size_t frame_size = 4 << 20;
        exporting::for_each_message(octets, messages, [&](Bytes message, const Tally& tally) {
            if (archive_.rotates()) {
                rotate_for(tally.time * second, counters);
            }
            clock_ = std::max(clock_, tally.time);
            const std::size_t first = pending_.tallies.size();
            const std::size_t start = pending_.octets.size();
            session_.relay(message, tally, pending_);
            given_options_ += tally.options_records;
            take_in(start, first);
        });
        pending_since_ = std::min(pending_since_, steady_millis());
        if (archive_.compression == config::Compression::none || content().size() >= frame_size) {
            commit(counters);
        }
        status_.unsafe_since = pending_since_;
    }

    Millis tend(DeliveryCounters& counters, bool /*may_wait*/) override {
        const Millis now = steady_millis();
        if (pending_since_ != never && now >= pending_since_ + second) {
            commit(counters);
        }
        if (now >= idle_end_) {
            end_file(counters);
        }
        // Only a write can tell whether there is room again, so groups and inputs that wait let one
        // come.
        if (now >= failing_until_) {
            status_.is_up = true;
            owner_.set_full(is_full_, false);
        }
        status_.unsafe_since = pending_since_;
        return pending_since_ == never && idle_end_ == never && now >= failing_until_ ? never : 50;
    }

    void finish(DeliveryCounters& counters) override { end_file(counters); }
    bool close() override { return write_errors_.value() == 0; }

private:
    Bytes content() const { return output_.is_json ? as_bytes(lines_) : Bytes(pending_.octets); }

    /// Looks at the messages from this one on, which have just been added.
    void take_in(std::size_t start, std::size_t first) {
        const std::size_t lines_before = lines_.size();
        exporting::for_each_message(
            Bytes(pending_.octets).subspan(start), std::span(pending_.tallies).subspan(first),
            [&](Bytes message, auto& /*tally*/) {
                last_export_time_ =
                    std::max(last_export_time_, ipfix::Header::load(message.data()).export_time);
                if (output_.is_json) {
                    decoder_->decode_to_json(
                        message, [this](auto& /*batch*/, u16 /*index*/, std::string_view line) {
                            lines_ += line;
                        });
                } else if (decoder_) {
                    decoder_->decode(message,
                                     [this](const record::Batch& batch) { widen_window(batch); });
                }
            });
        file_size_ +=
            output_.is_json ? lines_.size() - lines_before : pending_.octets.size() - start;
    }

    void widen_window(const record::Batch& batch) {
        for (const record::Edge edge : {record::Edge::start, record::Edge::end}) {
            if (const auto column = batch.layout->is_options()
                                        ? std::nullopt
                                        : record::TimeColumn::bind_finest(edge, *batch.layout)) {
                record::PerRecord<u64> times;
                column->read_nanoseconds(batch, batch.all(), times.data());
                for (const u64 time : std::span(times).first(batch.count)) {
                    earliest_ = std::min(earliest_, time == 0 ? never : time / 1'000'000);
                    latest_ = std::max(latest_, (time + 999'999) / 1'000'000);
                }
            }
        }
    }

    void rotate_for(Millis time, DeliveryCounters& counters) {
        if (file_time_ && ((archive_.period != 0 && time >= *file_time_ + archive_.period) ||
                           (archive_.size != 0 && file_size_ >= archive_.size))) {
            end_file(counters);
        }
        if (file_time_) {
            return;
        }
        // A message that was still filling belongs to a period that is over, but names never go
        // back.
        newest_time_ = std::max(newest_time_, time);
        file_time_ = newest_time_ - (archive_.period == 0 ? 0 : newest_time_ % archive_.period);
        if (archive_.period != 0 && !is_replay_) {
            idle_end_ = steady_millis() + (*file_time_ + archive_.period - newest_time_) +
                        (2 * output_.settings.flush);
        }
    }

    /// RFC 5655 section 8.1.2, under an id that no template of a stream has.
    void add_time_window() {
        constexpr std::array<ipfix::FieldSpec, 3> fields{{{ie::sessionScope, 1},
                                                          {ie::minFlowStartMilliseconds, 8},
                                                          {ie::maxFlowEndMilliseconds, 8}}};
        const ipfix::LayoutPtr layout = layouts_.intern(fields, 1);
        std::vector<u8> record{0};
        append_uint(record, 8, earliest_);
        append_uint(record, 8, latest_);
        // An Export Time that was kept may be far ahead, and a reader would take this for support.
        const u32 time = std::min(last_export_time_, clock_);
        exporting::MessageBuilder builder(
            pending_, {.export_time = time, .sequence = session_.take_sequence(0, 1)},
            ipfix::largest_message);
        builder.add_template(exporting::TemplateMap::void_id, *layout);
        builder.add_record(exporting::TemplateMap::void_id, *layout, record);
    }

    void end_file(DeliveryCounters& counters) {
        commit(counters);
        if (file_ && !file_->is_empty() && latest_ != 0) {
            add_time_window();
            commit(counters);
        }
        if (file_) {
            attempt([&] {
                // No decompressor takes a file without a frame.
                if (file_->is_empty() && !archive_.rotates() &&
                    archive_.compression != config::Compression::none) {
                    compress(archive_.compression, as_bytes(""), frame_);
                    file_->append(frame_);
                }
                file_->finish();
                files_ += file_->is_empty() ? 0 : 1;
            });
        }
        file_.reset();
        file_time_.reset();
        file_size_ = latest_ = last_export_time_ = clock_ = 0;
        earliest_ = idle_end_ = never;
        session_.restart();
        if (decoder_) {
            decoder_->restart();
        }
    }

    template <class Work>
    bool attempt(const Work& work) {
        try {
            work();
            return true;
        } catch (const Failure& failure) {
            ++write_errors_;
            if (!std::exchange(is_failing_, true)) {
                log::error(
                    fmt::format("{}; records are dropped until that works again", failure.what()));
            }
            status_.is_up = false;
            owner_.set_full(is_full_, !is_replay_ && !owner_.is_passed_over());
            failing_until_ = steady_millis() + (5 * second);
            return false;
        }
    }

    void write_content() {
        if (!file_) {
            file_ = OutputFile::begin(output_, *file_time_);
        }
        if (archive_.compression != config::Compression::none) {
            compress(archive_.compression, content(), frame_);
        }
        file_->append(archive_.compression == config::Compression::none ? content() : frame_);
    }

    void commit(DeliveryCounters& counters) {
        if (pending_.tallies.empty()) {
            return;
        }
        u64 records = 0;
        u64 options = 0;
        for (const Tally& tally : pending_.tallies) {
            records += tally.records;
            options += tally.options_records;
        }
        options_made_ += options - std::exchange(given_options_, 0);
        if (attempt([this] { write_content(); })) {
            counters.sent(records, options, pending_.tallies.size(), content().size());
            if (std::exchange(is_failing_, false)) {
                log::info(fmt::format("output {} can be written again", output_.name));
            }
        } else {
            exporting::LossLedger::Totals lost;
            pending_.for_each([&](Bytes message, const Tally& tally) {
                session_.add_up(message, lost);
                counters.dropped(tally);
            });
            losses_.enter(lost, wall_millis());
            session_.repeat_all();
            file_size_ -= std::min<u64>(file_size_, content().size());
        }
        pending_.clear();
        lines_.clear();
        pending_since_ = never;
    }

    runtime::Output& owner_;
    const bool is_replay_ = owner_.shared.is_replay;
    const config::Output& output_;
    const config::Archive& archive_;
    runtime::OutputStatus& status_;
    exporting::LossLedger& losses_;
    CounterGroup& group_;
    Counter& options_made_ = exporting::options_made_in(group_);
    Counter& write_errors_ = group_.counter("write_errors", "Writes that failed");
    Counter& files_ = archive_.rotates()
                          ? group_.counter("files", "Files of the archive that are whole")
                          : group_.unnamed();
    ipfix::LayoutPool layouts_;
    deliver::SessionMirror session_;
    std::unique_ptr<deliver::MessageDecoder> decoder_;

    // What has yet to be written.
    exporting::Messages pending_;
    std::string lines_;
    std::vector<u8> frame_;
    u64 given_options_ = 0;
    Millis pending_since_ = never;

    std::optional<OutputFile> file_;  // that of an archive is made for its first frame
    std::optional<Millis> file_time_;
    Millis newest_time_ = 0;
    Millis idle_end_ = never;
    u64 file_size_ = 0;
    Millis earliest_ = never;
    Millis latest_ = 0;
    u32 last_export_time_ = 0;
    u32 clock_ = 0;  // Weir's own, at the latest message of the file
    bool is_failing_ = false;
    bool is_full_ = false;
    Millis failing_until_ = 0;
};

}  // namespace

std::unique_ptr<runtime::MessageWriter> make_file_writer(runtime::Output& output) {
    return std::make_unique<FileWriter>(output);
}

}  // namespace weir::drivers::file
