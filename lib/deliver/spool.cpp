#include "deliver/spool.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <map>
#include <optional>
#include <utility>

#include "core/error.hpp"
#include "core/files.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "ipfix/wire.hpp"

namespace weir::deliver {
namespace {

using spool_format::Entry;

constexpr std::size_t largest_entry = spool_format::entry_head_size + ipfix::largest_message;

Descriptor open_file(const std::filesystem::path& path, int flags) {
    return Descriptor(::open(path.c_str(), flags | O_CLOEXEC, 0640));
}

}  // namespace

Spool::Spool(std::filesystem::path directory, u64 limit, Counter& errors)
    : directory_(std::move(directory)),
      limit_(limit),
      file_size_(std::min<u64>(limit / 8, 16 << 20)),
      errors_(errors) {
    std::map<u64, std::filesystem::path> found;
    try {
        create_directories(directory_);
        lock_ = open_file(directory_, O_RDONLY | O_DIRECTORY);
        flock(lock_.get(), LOCK_SH | LOCK_NB);
        device_ = device_of(directory_);
        for (const auto& entry : std::filesystem::directory_iterator(directory_)) {
            if (const auto number = parse_unsigned(entry.path().stem().string());
                number && entry.path() == path_of(*number)) {
                found.emplace(*number, entry.path());
            }
        }
    } catch (const std::filesystem::filesystem_error& error) {
        throw Failure(fmt::format("cannot use the spool {}: {}", quote(directory_.string()),
                                  error.code().message()));
    }
    for (const auto& [number, path] : found) {
        take_up(path, number);
    }
}

bool Spool::has_files(const std::filesystem::path& directory) {
    std::error_code is_absent;
    return std::ranges::any_of(
        std::filesystem::directory_iterator(directory, is_absent),
        [](const auto& each) { return each.path().extension() == ".spool"; });
}

bool Spool::is_in_use(const std::filesystem::path& directory) {
    return flock(open_file(directory, O_RDONLY | O_DIRECTORY).get(), LOCK_EX | LOCK_NB) != 0 &&
           errno == EWOULDBLOCK;
}

std::filesystem::path Spool::path_of(u64 number) const {
    return directory_ / fmt::format("{:012}.spool", number);
}

/// A file whose head is damaged is searched for entries all the same.
void Spool::take_up(const std::filesystem::path& path, u64 number) {
    std::array<u8, spool_format::head_size> head{};
    const Descriptor file = open_file(path, O_RDWR);
    const ssize_t got = ::read(file.get(), head.data(), head.size());
    try {
        if (got < 0) {
            throw BadValue(error_text(errno));
        }
        const auto size = static_cast<u64>(lseek(file.get(), 0, SEEK_END));
        const u64 done =
            spool_format::read_head(Bytes(head).first(static_cast<std::size_t>(got))).value_or(0);
        files_.push_back({.number = number, .size = size, .done = done <= size ? done : 0});
    } catch (const BadValue& error) {
        throw Failure(
            fmt::format("cannot read the spool file {}: {}", quote(path.string()), error.what()));
    }
    size_ += files_.back().size;
    next_number_ = number + 1;
}

void Spool::report(const std::filesystem::path& path, std::string_view cause) {
    ++errors_;
    if (const Millis now = steady_millis(); now >= quiet_until_) {
        quiet_until_ = now + minute;
        log::warning(fmt::format("the spool file {} {}", quote(path.string()), cause));
    }
}

std::optional<Spool::Position> Spool::append(Bytes entries) {
    const bool fresh = begins_file();
    const std::filesystem::path path = path_of(fresh ? next_number_ : files_.back().number);
    std::vector<u8> head;
    Descriptor created;
    if (fresh) {
        spool_format::append_head(head);
        created = open_file(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND);
    }
    const Descriptor& file = fresh ? created : writing_;
    if (!file.is_open() || !file.write_all(head) || !file.write_all(entries)) {
        report(path, "cannot be written: " + error_text(errno));
        if (fresh ? unlink(path.c_str()) != 0
                  : ftruncate(writing_.get(), static_cast<off_t>(files_.back().size)) != 0) {
            writing_.close();
        }
        return std::nullopt;
    }
    if (fresh) {
        sync();
        fsync(open_file(directory_, O_RDONLY | O_DIRECTORY).get());
        writing_ = std::move(created);
        files_.push_back({.number = next_number_++, .size = head.size()});
    }
    const Position start{.file = files_.back().number, .offset = files_.back().size};
    files_.back().size += entries.size();
    size_ += head.size() + entries.size();
    is_synced_ = false;
    return start;
}

void Spool::skip_to_end() {
    reading_ = files_.back().number;
    read_ = files_.back().size;
}

/// Returns how far it came. After damage it tries each further octet.
u64 Spool::read_some(const File& file, u64 from, bool reports, const Visit& visit) {
    from = std::min(std::max<u64>(from, spool_format::head_size), file.size);
    std::vector<u8> chunk(std::min<u64>(file.size - from, 16 * largest_entry));
    const Descriptor opened = open_file(path_of(file.number), O_RDONLY);
    if (!opened.is_open() && (errno == EMFILE || errno == ENFILE || errno == ENOMEM)) {
        return from;  // that will pass
    }
    const ssize_t got = pread(opened.get(), chunk.data(), chunk.size(), static_cast<off_t>(from));
    if (!std::cmp_equal(got, chunk.size())) {
        report(path_of(file.number), "cannot be read; the rest of it is lost");
        return file.size;
    }
    const std::size_t kept_for_next = from + chunk.size() == file.size ? 0 : largest_entry;
    Bytes rest = chunk;
    for (bool is_sound = true; rest.size() > kept_for_next;) {
        if (std::optional<Entry> entry = spool_format::take_entry(rest)) {
            const u64 end = from + chunk.size() - rest.size();
            if (end <= file.done && entry->kind == Entry::Kind::message) {
                entry->kind = Entry::Kind::context;
            }
            visit(*entry, {.file = file.number, .offset = end});
            is_sound = true;
        } else {
            if (std::exchange(is_sound, false) && reports) {
                report(path_of(file.number),
                       fmt::format("is damaged at octet {}; what cannot be read is skipped",
                                   from + chunk.size() - rest.size()));
            }
            rest = rest.subspan(1);
        }
    }
    return from + chunk.size() - rest.size();
}

Spool::Records Spool::count() {
    Records records;
    for (const File& file : files_) {
        for (u64 at = file.done, before = file.size; at < file.size && at != before;) {
            before = at;
            at = read_some(file, at, false, [&](const Entry& entry, Position /*end*/) {
                if (entry.kind == Entry::Kind::message) {
                    records.flows += entry.records;
                    records.options += entry.options_records;
                }
            });
        }
    }
    return records;
}

void Spool::read(const Visit& visit) {
    const auto file = std::ranges::find_if(files_, [&](const File& each) {
        return each.number > reading_ || (each.number == reading_ && read_ < each.size);
    });
    if (file == files_.end()) {
        return;
    }
    if (file->number != reading_) {
        reading_ = file->number;
        read_ = 0;
        visit({.kind = Entry::Kind::restart}, {.file = reading_});
    }
    u64 visited = 0;
    read_ = read_some(*file, read_, true, [&](const Entry& entry, Position end) {
        visit(entry, end);
        visited = end.offset;
    });
    // So that a file which ends in damage is done with too.
    if (read_ == file->size && visited != read_) {
        visit({.kind = Entry::Kind::restart}, {.file = reading_, .offset = read_});
    }
}

void Spool::remove_first() {
    unlink(path_of(files_.front().number).c_str());
    size_ -= files_.front().size;
    files_.pop_front();
    if (files_.empty()) {
        writing_.close();
    }
}

void Spool::release(Position end) {
    while (!files_.empty() &&
           (files_.front().number < end.file ||
            (files_.front().number == end.file && files_.front().size == end.offset))) {
        remove_first();
    }
    if (!files_.empty() && files_.front().number == end.file && end.offset > files_.front().done) {
        files_.front().done = end.offset;
        has_progress_ = true;
    }
}

void Spool::save_progress() {
    if (std::exchange(has_progress_, false) && !files_.empty()) {
        std::array<u8, 8> done{};
        store64(done.data(), files_.front().done);
        const std::filesystem::path path = path_of(files_.front().number);
        if (pwrite(open_file(path, O_WRONLY).get(), done.data(), done.size(),
                   spool_format::done_offset) < 0) {
            report(path, "cannot be written: " + error_text(errno));
        }
    }
}

bool Spool::sync() {
    is_synced_ = is_synced_ || !writing_.is_open() || fdatasync(writing_.get()) == 0;
    if (!is_synced_) {
        report(path_of(files_.back().number), "cannot be synced: " + error_text(errno));
    }
    return is_synced_;
}

}  // namespace weir::deliver
