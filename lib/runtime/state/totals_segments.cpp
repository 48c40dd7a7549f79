#include "runtime/state/totals_segments.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/files.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::runtime {
namespace {

using process::TotalsSegment;

constexpr const char* suffix = ".journal";

}  // namespace

std::vector<TotalsSegment> TotalsSegments::read(std::deque<std::string>& contents,
                                                Counter& damaged) {
    std::vector<TotalsSegment> found;
    for (const std::filesystem::path& path : list_directory(directory_)) {
        const std::optional<u64> number = parse_unsigned(path.stem().string());
        if (path.extension() != suffix || !number) {
            continue;
        }
        last_number_ = std::max(last_number_, *number);
        const Bytes content = as_bytes(contents.emplace_back(read_file(path)));
        try {
            if (found.emplace_back(TotalsSegment::parse(content)).is_damaged) {
                throw BadValue("a checksum is wrong");
            }
            segments_.push_back({.path = path, .is_synced = true});
        } catch (const BadValue& damage) {
            ++damaged;
            log::warning(fmt::format(
                "{} is damaged, as {}; running flows with total counters may be counted twice, "
                "and the file is kept as {}",
                quote(path.string()), damage.what(), quote(set_aside(path, ".damaged").string())));
        }
    }
    return found;
}

void TotalsSegments::begin(std::vector<u8> head) {
    segments_.push_back({.path = directory_ / fmt::format("{:012}{}", ++last_number_, suffix)});
    head_ = std::move(head);
    file_.reset();
    size_ = 0;
}

bool TotalsSegments::open() {
    std::error_code told_by_open;
    create_directory(directory_, told_by_open);
    Descriptor file(::open(path().c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640));
    if (!file.is_open()) {
        return false;
    }
    file_ = std::make_shared<Descriptor>(std::move(file));
    for (const std::filesystem::path& directory : {directory_, directory_.parent_path()}) {
        unsynced_.push_back(std::make_shared<Descriptor>(
            ::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)));
    }
    return true;
}

/// What a failed write has left is cut off before the next, so that no block follows a torn one.
bool TotalsSegments::append(Bytes flows, const process::CommittedArrivals& committed) {
    std::vector<u8> head = size_ == 0 ? head_ : std::vector<u8>();
    append_bytes(head, TotalsSegment::head_of_block(flows, committed));
    if (!file_ && !open()) {
        return false;
    }
    const auto whole = static_cast<off_t>(size_);
    if ((lseek(file_->get(), 0, SEEK_END) != whole && ftruncate(file_->get(), whole) != 0) ||
        !file_->write_all(head) || !file_->write_all(flows)) {
        return false;
    }
    size_ += head.size() + flows.size();
    if (std::ranges::count(unsynced_, file_) == 0) {
        unsynced_.push_back(file_);
    }
    return true;
}

TotalsSegments::Paths TotalsSegments::take_superseded(bool is_synced) {
    Paths paths;
    const Segment latest{.path = path(), .is_synced = is_synced};
    segments_.pop_back();
    for (const Segment& each : std::exchange(segments_, {})) {
        is_synced || !each.is_synced ? paths.push_back(each.path) : segments_.push_back(each);
    }
    segments_.push_back(latest);
    return paths;
}

}  // namespace weir::runtime
