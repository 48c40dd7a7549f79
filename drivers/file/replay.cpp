#include "drivers/file/replay.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <string>
#include <string_view>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/file/file_clock.hpp"
#include "ipfix/wire.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::file {
namespace {

std::vector<u32> file_inputs(const config::Config& config) {
    std::vector<u32> indexes;
    for (u32 index = 0; index < config.inputs.size(); ++index) {
        if (config.inputs[index].transport == config::Transport::file) {
            indexes.push_back(index);
        }
    }
    return indexes;
}

}  // namespace

Replay::Replay(runtime::ProcessContext& shared)
    : workers_(shared.workers),
      queue_(shared.doorbells, runtime::InputQueue::Kind::file, file_inputs(shared.config)),
      shows_progress_(isatty(STDERR_FILENO) == 1) {
    const config::Config& config = shared.config;
    for (const u32 index : file_inputs(config)) {
        const config::Input& input = config.inputs[index];
        std::vector<std::filesystem::path> paths = files_of(input);
        if (paths.empty()) {
            throw Failure(fmt::format("no file matches {}", quote(input.path.string())));
        }
        for (const config::Output& output : config.outputs) {
            const auto is_output = [&, ignored = std::error_code()](const auto& path) mutable {
                return equivalent(path, output.path, ignored);
            };
            if (output.transport == config::Transport::file && paths.size() > 1 &&
                std::ranges::any_of(paths, is_output)) {
                throw Failure(fmt::format("output {} would overwrite a file that input {} reads",
                                          quote(output.name), quote(input.name)));
            }
        }
        inputs_.push_back({.index = index,
                           .settings = input,
                           .files = std::make_unique<FileSequence>(
                               std::move(paths), shared.counters.group({"inputs", input.name}),
                               [this] { return queue_.is_stopped(); })});
        pace_ = input.pace != 0 && (pace_ == 0 || input.pace < pace_) ? input.pace : pace_;
    }
}

void Replay::start() {
    if (has_inputs()) {
        thread_ = runtime::start_side_thread("weir-read", [this] { read_all(); });
    }
}

void Replay::stop() {
    if (thread_.joinable()) {
        queue_.abandon();
        thread_.join();
    }
}

void Replay::Input::advance() {
    const Millis before = next ? next->time : 0;
    next = files->next();
    if (!next) {
        return;
    }
    // The clock of an IPFIX file does not follow each message.
    const Millis own = next->has_sender || next->ends_connection
                           ? next->time
                           : ipfix::Header::load(next->payload.data()).export_time * second;
    next->is_out_of_range = own < settings.start || own >= settings.end;
    if (next->time < settings.end) [[likely]] {
        return;
    }
    // One that has leapt over the end may be wrong, so the rest is searched. A pipe has no size,
    // and may never end.
    if (next->has_sender || files->size() == 0 ||
        next->time - settings.end <= FileClock::longest_step * second) {
        next.reset();
        if (const std::size_t left = files->unopened(); left != 0) {
            log::info(
                fmt::format("input {} has reached its 'end' time; {} of its files are assumed to "
                            "be later, and are not read",
                            settings.name, left));
        }
    } else {
        next->time = own < settings.end ? std::max(before, own) : before;
    }
}

bool Replay::Input::starts_session() {
    constexpr std::size_t remembered = 1 << 20;
    if (seen.size() >= remembered) {
        seen.clear();
    }
    collect::MessageHeader header;
    return header.read(next->payload) && seen.insert(collect::SessionKey::of(*next, header)).second;
}

/// The workers meet whenever the clock moves, and before each new session, whose outgoing domain
/// depends on who came first. So any number give one result.
void Replay::read_all() {
    std::ranges::for_each(inputs_, &Input::advance);
    Millis clock = 0;
    for (u64 arrival = 1, count = 0;; ++arrival) {
        Input& input = *std::ranges::min_element(inputs_, {}, &Input::next_time);
        // What has been taken from a pipe cannot be read again.
        if (!input.next || (queue_.is_stopped() && input.settings.pattern != "-")) {
            break;
        }
        collect::Datagram& datagram = *input.next;
        if (pace_ != 0 && !datagram.is_out_of_range) {
            keep_pace(datagram.time);
        }
        // A tick lets the steps settle what they hold of a file before its sessions end.
        const Millis tick =
            datagram.ends_connection ? clock + 1 : datagram.time - (datagram.time % second);
        if ((workers_ > 1 && input.starts_session()) || tick > clock) {
            clock = std::max(clock, tick);
            queue_.synchronize(clock);
        }
        datagram.arrival = arrival = std::max(arrival, datagram.time * 1'000'000);
        const runtime::ReceiveBuffer::Hold* const hold = input.files->hold();
        hold == nullptr ? queue_.put(input.index, datagram)
                        : queue_.put(input.index, datagram, *hold);
        input.advance();
        if (shows_progress_ && count++ % 256 == 0) {
            show_progress(false);
        }
    }
    queue_.close();
    show_progress(true);
}

void Replay::keep_pace(Millis time) {
    paced_from_ = paced_from_.value_or(std::pair(time, steady_millis()));
    const Millis due =
        paced_from_->second +
        static_cast<Millis>(static_cast<double>(time - std::min(time, paced_from_->first)) / pace_);
    for (Millis now = 0; (now = steady_millis()) < due && !queue_.is_stopped();) {
        queue_.submit();
        show_progress(false);
        std::this_thread::sleep_for(std::chrono::milliseconds(std::min<Millis>(due - now, 50)));
    }
}

void Replay::show_progress(bool is_last) {
    constexpr std::string_view erase_line = "\r\x1B[K";
    if (!shows_progress_ || (!is_last && steady_millis() < next_progress_)) {
        return;
    }
    next_progress_ = steady_millis() + 200;
    u64 position = 0;
    u64 size = 0;
    for (const Input& input : inputs_) {
        position += input.files->position();
        size += input.files->size();
    }
    const std::string share =
        size < position || size == 0
            ? ""
            : fmt::format(" of {:.1f} MB ({}%)", static_cast<double>(size) / 1e6,
                          100 * position / size);
    const std::string line =
        is_last ? "" : fmt::format("read {:.1f} MB{}", static_cast<double>(position) / 1e6, share);
    static_cast<void>(std::fputs((std::string(erase_line) + line + '\r').c_str(), stderr));
}

}  // namespace weir::drivers::file
