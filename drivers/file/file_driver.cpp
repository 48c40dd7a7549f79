#include "drivers/file/file_driver.hpp"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "collect/session_key.hpp"
#include "drivers/file/file_writer.hpp"
#include "drivers/file/flow_file.hpp"
#include "runtime/drain_set.hpp"
#include "runtime/feed.hpp"
#include "runtime/side_thread.hpp"

namespace weir::drivers::file {
namespace {

class FileDriver final : public runtime::Driver {
public:
    FileDriver(const config::Config& config, u32 workers, CounterRegistry& counters)
        : workers_(workers),
          feed_(workers, runtime::Feed::Kind::file),
          drains_(config, workers, counters) {
        for (u32 index = 0; index < config.inputs.size(); ++index) {
            if (const config::Input& input = config.inputs[index];
                input.transport == config::Transport::file) {
                inputs_.push_back(
                    {.index = index,
                     .file = FlowFile::open(input.path, counters.group({"inputs", input.name}))});
            }
        }
        // A replay can be run again; what an earlier live run received cannot be had again.
        const auto existing =
            config.is_replay() ? FileWriter::Existing::replace : FileWriter::Existing::set_aside;
        for (std::size_t index = 0; index < config.outputs.size(); ++index) {
            if (const config::Output& output = config.outputs[index];
                output.transport == config::Transport::file) {
                drains_.add(index, output, std::make_unique<FileWriter>(output.path, existing));
            }
        }
        if (!inputs_.empty()) {
            reader_ = runtime::start_side_thread("weir-read", [this] { read_all(); });
        }
    }

    ~FileDriver() override { stop_reader(); }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        if (!inputs_.empty()) {
            wiring.receivers.push_back(feed_.receiver(worker));
        }
        drains_.connect(worker, wiring);
    }

    bool close() override {
        stop_reader();
        return drains_.close();
    }

private:
    struct Input {
        u32 index;
        std::unique_ptr<FlowFile> file;
        std::optional<collect::Datagram> next;
        absl::flat_hash_set<collect::SessionKey> seen;

        Millis next_time() const { return next ? next->time : never; }
    };

    /// Merges the files by time. The workers meet whenever the clock moves, and before each new
    /// session, whose outgoing domain depends on who came first. So any number give one result.
    void read_all() {
        for (Input& input : inputs_) {
            input.next = input.file->next();
        }
        Millis clock = 0;
        for (u64 arrival = 1; !feed_.is_stopped(); ++arrival) {
            Input& input = *std::ranges::min_element(inputs_, {}, &Input::next_time);
            if (!input.next) {
                break;
            }
            collect::Datagram& datagram = *input.next;
            const Millis whole_seconds = datagram.time - (datagram.time % second);
            const bool new_session = workers_ > 1 && is_new_session(input, datagram);
            if (whole_seconds > clock || new_session) {
                clock = std::max(clock, whole_seconds);
                feed_.synchronize(clock);
            }
            datagram.arrival = arrival = std::max(arrival, datagram.time * 1'000'000);
            feed_.put(input.index, datagram);
            input.next = input.file->next();
        }
        feed_.close();
    }

    static bool is_new_session(Input& input, const collect::Datagram& datagram) {
        constexpr std::size_t remembered = 1 << 20;
        if (input.seen.size() >= remembered) {
            input.seen.clear();
        }
        collect::Heading heading;
        return heading.read(datagram.payload) &&
               input.seen.insert(collect::SessionKey::of(datagram, heading)).second;
    }

    void stop_reader() {
        if (reader_.joinable()) {
            feed_.abandon();
            reader_.join();
        }
    }

    u32 workers_;
    std::vector<Input> inputs_;
    runtime::Feed feed_;
    runtime::DrainSet drains_;
    std::thread reader_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(const config::Config& config, u32 workers,
                                             CounterRegistry& counters) {
    return std::make_unique<FileDriver>(config, workers, counters);
}

}  // namespace weir::drivers::file
