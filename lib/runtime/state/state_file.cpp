#include "runtime/state/state_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>

#include <cerrno>

#include "collect/state_format.hpp"
#include "core/error.hpp"
#include "core/files.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::runtime {
namespace {

constexpr Millis time_share = 20;

/// Those come only from a takeover, and end with the process.
std::vector<collect::SavedSessions::Entry> without_connections(
    std::vector<collect::SavedSessions::Entry> entries) {
    std::erase_if(entries, [](const auto& each) { return each.session->key.connection != 0; });
    return entries;
}

}  // namespace

StateFile::StateFile(const std::filesystem::path& directory, collect::SavedSessions& sessions,
                     exporting::StatedRates& rates, CounterGroup& counters)
    : path_(directory / "sessions.state"),
      rates_path_(directory / "rates.state"),
      sequences_path_(directory / "sequences.state"),
      sessions_(sessions),
      rates_(rates),
      writes_(counters.counter("writes", "Times that a state file was saved in 'state_dir'")),
      write_errors_(counters.loss("write_errors",
                                  "Times that a state file could not be saved in 'state_dir'")),
      damaged_(counters.loss("damaged_files",
                             "Damaged files in 'state_dir' that were renamed and not used")) {
    std::error_code ignored;
    create_directories(directory, ignored);
    directory_ = Descriptor(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory_.is_open() || access(directory.c_str(), W_OK) != 0 ||
        flock(directory_.get(), LOCK_EX | LOCK_NB) != 0) {
        throw Failure(fmt::format("cannot use the state_dir {}: {}", quote(directory.string()),
                                  errno == EWOULDBLOCK ? "another Weir is using it"
                                  : ignored            ? ignored.message()
                                                       : error_text(errno)));
    }
    load(path_, [this](Bytes content) {
        for (const collect::SavedSessions::Entry& entry : collect::decode_state(content)) {
            sessions_.restore(entry);
        }
        sessions_.expire(wall_millis());
    });
    load(sequences_path_,
         [this](Bytes content) { collect::restore_sequences(content, sessions_.snapshot()); });
    load(rates_path_, [this](Bytes content) { rates_.restore(content); });
}

void StateFile::load(const std::filesystem::path& path, const std::function<void(Bytes)>& restore) {
    if (!exists(path)) {
        return;
    }
    const std::string content = read_file(path);
    try {
        restore(as_bytes(content));
    } catch (const BadValue& damage) {
        ++damaged_;
        log::warning(fmt::format(
            "{} is damaged, as {}; starting without its state, and keeping the file as {}",
            quote(path.string()), damage.what(), quote(set_aside(path, ".damaged").string())));
    }
}

void StateFile::save_if_due() {
    const Millis now = steady_millis();
    if (now >= not_before_ && (sessions_.version() != saved_version_ ||
                               rates_.version() != saved_rates_version_ || now >= not_after_)) {
        save();
    } else if (now >= sequences_due_) {
        save_sequences();
    }
}

/// Without them only the count of what is missed suffers, so a failure is left for `save` to tell.
void StateFile::save_sequences() {
    const Millis began = steady_millis();
    std::vector<u8> content = collect::encode_sequences(without_connections(sessions_.snapshot()));
    if (content != saved_sequences_ && write(sequences_path_, content)) {
        saved_sequences_ = std::move(content);
    }
    sequences_due_ = began + std::max(second, time_share * (steady_millis() - began));
}

bool StateFile::save() {
    // The file tells how long each session has been silent, so it must not grow stale.
    constexpr Millis longest_pause = minute;
    const Millis began = steady_millis();
    sessions_.expire(wall_millis());
    const u64 version = sessions_.version();
    const u64 rates_version = rates_.version();
    const bool has_sessions = write(
        path_, collect::encode_state(without_connections(sessions_.snapshot()), wall_millis()));
    const bool written = has_sessions && (rates_version == saved_rates_version_ ||
                                          write(rates_path_, rates_.encode()));
    if (!written && !failing_) {
        log::error(fmt::format("cannot write {}: {}",
                               quote((has_sessions ? rates_path_ : path_).string()),
                               error_text(errno)));
    }
    failing_ = !written;
    save_sequences();
    ++(written ? writes_ : write_errors_);
    saved_version_ = written ? version : saved_version_;
    saved_rates_version_ = written ? rates_version : saved_rates_version_;
    const Millis ended = steady_millis();
    not_before_ =
        ended + (written ? std::min(time_share * (ended - began), 10 * second) : 10 * second);
    not_after_ = ended + longest_pause;
    return written;
}

/// Whenever the process or the machine stops, the file is the old one or the new, whole.
bool StateFile::write(const std::filesystem::path& path, Bytes content) const {
    const std::string temporary = path.string() + ".new";
    Descriptor file(::open(temporary.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640));
    return file.is_open() && file.write_all(content) && fsync(file.get()) == 0 && file.close() &&
           ::rename(temporary.c_str(), path.c_str()) == 0 && fsync(directory_.get()) == 0;
}

}  // namespace weir::runtime
