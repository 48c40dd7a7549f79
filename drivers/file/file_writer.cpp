#include "drivers/file/file_writer.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <algorithm>
#include <deque>
#include <optional>
#include <utility>
#include <vector>

#include "core/files.hpp"
#include "core/log.hpp"
#include "drivers/file/compression.hpp"
#include "drivers/file/frame_indexer.hpp"
#include "drivers/file/output_file.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::file {
namespace {

using runtime::IoWait;

class FileWriter final : public runtime::Writer {
public:
    FileWriter(runtime::Output& output, const Parts& parts)
        : owner_(output), parts_(parts), group_(output.add_counters()) {
        pending_.may_borrow = !compresses();
        if (archive_.rotates()) {
            disk_ = device_of(OutputFile::check_archive(output_));
            if (archive_.compression == config::Compression::zstd &&
                output_.settings.format == exporting::Format::ipfix) {
                indexer_ = std::make_unique<FrameIndexer>(output.elements);
            }
        } else {
            // A replay can be run again; what an earlier live run received cannot be had again.
            using enum OutputFile::Existing;
            file_ = output_.pattern == "-"
                        ? OutputFile::standard_output()
                        : OutputFile::open(output_.path, is_replay_ ? replace : set_aside);
            disk_ = file_->is_on_disk() ? device_of(output_.path) : IoWait::nothing;
        }
    }

    IoWait run(const Turn& turn) override {
        IoWait wait = turn.may_block || disk_ == IoWait::nothing ? write(turn) : IoWait{.until = 0};
        status_.unsafe_since = pending_since_;
        wait.blocks_on = disk_;
        return wait;
    }

    bool is_whole() const override { return write_errors_.value() == 0; }

private:
    bool compresses() const { return archive_.compression != config::Compression::none; }

    IoWait write(const Turn& turn) {
        const Millis now = turn.now;
        // Only a write can tell whether there is room again, so groups and inputs that wait let one
        // come.
        if (now >= failing_until_) {
            failing_until_ = never;
            status_.is_up = true;
            owner_.set_full(is_full_, false);
        }
        const bool is_writing = !unwritten_.empty();
        const bool is_full = !is_writing && take_in();
        const bool is_last = turn.ending_since != never && parts_.queue.front() == nullptr;
        const bool is_due =
            !compresses() || (pending_since_ != never && now >= pending_since_ + second);
        if ((is_writing || is_full || is_last || is_due) && !commit()) {
            return await_reader(turn);
        }
        if (is_last || now >= idle_end_) {
            end_file();
        }
        return {
            .until = parts_.queue.front() != nullptr
                         ? 0
                         : std::min({idle_end_, failing_until_,
                                     pending_since_ == never ? never : pending_since_ + second}),
            .is_done = is_last};
    }

    /// A pipe is waited for as long as its reader takes anything.
    IoWait await_reader(const Turn& turn) {
        if (turn.ending_since != never && !owner_.shared.waits_without_end() &&
            turn.now >= std::max(turn.ending_since, moved_at_) + output_.delivery.linger) {
            ++write_errors_;
            log::error(
                fmt::format("output {} is blocked because nothing reads from it; its queued "
                            "records are dropped",
                            output_.name));
            settle();
            return {.is_done = true};
        }
        return {.until = turn.ending_since == never ? never : turn.now + 50,
                .descriptor = file_->descriptor(),
                .events = POLLOUT};
    }

    /// Returns whether there is enough for a write.
    bool take_in() {
        const std::size_t enough = compresses() ? 4 << 20 : 256 << 10;
        // A reader of lines gets few octets for many messages.
        for (unsigned left = 4096; left > 0 && pending_.size() < enough; --left) {
            const exporting::Message* const next = parts_.queue.front();
            if (next == nullptr) {
                return false;
            }
            if (archive_.rotates()) {
                rotate_for(next->tally.time * second);
            }
            pending_since_ = std::min(pending_since_, steady_millis());
            parts_.encoder.encode(messages_.emplace_back(parts_.queue.take()), pending_);
            if (indexer_) {
                indexer_->note(messages_.back(), pending_);
            }
        }
        return pending_.size() >= enough;
    }

    void rotate_for(Millis time) {
        if (file_time_ && ((archive_.period != 0 && time >= *file_time_ + archive_.period) ||
                           (archive_.size != 0 && file_size_ + pending_.size() >= archive_.size))) {
            end_file();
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

    void end_file() {
        commit();
        if (file_ && !(file_->is_empty() && archive_.rotates())) {
            parts_.encoder.end_file(pending_);
            commit();
        }
        if (file_) {
            attempt([&] {
                // No decompressor takes a file without a frame.
                if (file_->is_empty() && !archive_.rotates() && compresses()) {
                    compress(archive_.compression, as_bytes(""), frame_);
                    Gather empty = whole_frame();
                    file_->append(empty);
                }
                file_->finish();
                files_ += file_->is_empty() ? 0 : 1;
            });
        }
        file_.reset();
        file_time_.reset();
        file_size_ = 0;
        idle_end_ = never;
        parts_.encoder.restart();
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
                    fmt::format("{}; records are dropped until the output can be written again",
                                failure.what()));
            }
            status_.is_up = false;
            owner_.set_full(is_full_, !is_replay_ && !owner_.is_passed_over());
            failing_until_ = steady_millis() + (5 * second);
            return false;
        }
    }

    /// Writes what is pending, or drops it. False if a pipe has yet to take some.
    bool commit() {
        const bool is_sound = pending_.size() == 0 || attempt([this] {
                                  if (unwritten_.empty()) {
                                      begin_write();
                                  }
                                  const std::size_t before = unwritten_.size();
                                  file_->append(unwritten_);
                                  moved_at_ =
                                      unwritten_.size() == before ? moved_at_ : steady_millis();
                              });
        if (is_sound && !unwritten_.empty()) {
            return false;
        }
        if (is_sound && pending_.size() != 0 && std::exchange(is_failing_, false)) {
            log::info(fmt::format("output {} can be written again", output_.name));
        }
        settle();
        return true;
    }

    void begin_write() {
        unwritten_ = Gather(pending_.parts());
        if (!file_) {
            file_ = OutputFile::begin(output_, *file_time_);
        }
        if (indexer_) {
            indexer_->compress(pending_, file_->is_empty(), frame_);
            unwritten_ = whole_frame();
        } else if (compresses()) {
            compress(archive_.compression, pending_.octets, frame_);
            unwritten_ = whole_frame();
        }
    }

    Gather whole_frame() {
        frame_part_ = frame_;
        return Gather({&frame_part_, 1});
    }

    /// A piece counts as sent if all of it, or all of its frame, has been written.
    void settle() {
        const std::size_t size = pending_.size();
        const std::size_t written =
            size - (compresses() && !unwritten_.empty() ? size : unwritten_.size());
        std::size_t end = 0;
        for (const format::Piece& piece : pending_.pieces) {
            end += piece.size;
            parts_.account.settle(piece, end <= written);
            if (end > written && piece.has_context()) {
                parts_.encoder.forget(piece);
            }
        }
        parts_.account.withhold_options(pending_.withheld_options);
        for (const exporting::Message& message : messages_) {
            parts_.account.released.add(message.tally);
        }
        file_size_ += written;
        messages_.clear();
        pending_.clear();
        if (indexer_) {
            indexer_->clear();
        }
        unwritten_ = {};
        pending_since_ = never;
    }

    runtime::Output& owner_;
    const bool is_replay_ = owner_.shared.is_replay;
    const config::Output& output_ = owner_.config;
    const config::Archive& archive_ = output_.archive;
    runtime::OutputStatus& status_ = owner_.status;
    Parts parts_;
    CounterGroup& group_;
    Counter& write_errors_ = group_.counter("write_errors", "Failed writes to the output's file");
    Counter& files_ =
        archive_.rotates() ? group_.counter("files", "Archive files completed") : group_.unnamed();
    u64 disk_ = IoWait::nothing;

    // What has yet to be written.
    std::deque<exporting::Message> messages_;
    format::Encoded pending_;
    std::unique_ptr<FrameIndexer> indexer_;
    std::vector<u8> frame_;
    Bytes frame_part_;
    Gather unwritten_;  // of either, once the write has begun
    Millis pending_since_ = never;
    Millis moved_at_ = 0;

    std::optional<OutputFile> file_;  // that of an archive is made for its first frame
    std::optional<Millis> file_time_;
    Millis newest_time_ = 0;
    Millis idle_end_ = never;
    u64 file_size_ = 0;
    bool is_failing_ = false;
    bool is_full_ = false;
    Millis failing_until_ = never;
};

}  // namespace

std::unique_ptr<runtime::Writer> make_file_writer(runtime::Output& output,
                                                  const runtime::Writer::Parts& parts) {
    return std::make_unique<FileWriter>(output, parts);
}

}  // namespace weir::drivers::file
