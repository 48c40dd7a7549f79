#pragma once

#include <absl/container/flat_hash_set.h>

#include <memory>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "collect/session_key.hpp"
#include "drivers/file/file_sequence.hpp"
#include "runtime/io/input_queue.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::file {

/// Reads all `file:` inputs on a thread of its own, merged by time.
class Replay : Pinned {
public:
    /// Throws `Failure`.
    explicit Replay(runtime::ProcessContext& shared);
    ~Replay() { stop(); }

    bool has_inputs() const { return !inputs_.empty(); }
    runtime::InputQueue& queue() { return queue_; }

    void start();
    void stop();

private:
    struct Input {
        u32 index;
        const config::Input& settings;
        std::unique_ptr<FileSequence> files;
        std::optional<collect::Datagram> next;
        absl::flat_hash_set<collect::SessionKey> seen;

        Millis next_time() const { return next ? next->time : never; }
        void advance();
        bool starts_session();
    };

    void read_all();
    void keep_pace(Millis time);
    void show_progress(bool is_last);

    u32 workers_;
    runtime::InputQueue queue_;
    std::vector<Input> inputs_;
    double pace_ = 0;
    std::optional<std::pair<Millis, Millis>> paced_from_;  // in the files, and on the steady clock
    bool shows_progress_;
    Millis next_progress_ = 0;
    std::thread thread_;
};

}  // namespace weir::drivers::file
