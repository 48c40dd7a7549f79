#include "drivers/file/input_stream.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "core/text.hpp"

namespace weir::drivers::file {

InputStream::InputStream(const std::filesystem::path& path, std::function<bool()> is_stopped)
    : file_(path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC)),
      is_standard_input_(path == "-"),
      is_stopped_(std::move(is_stopped)) {
    if (std::error_code ignored; !file_.is_open() || (path != "-" && is_directory(path, ignored))) {
        throw Failure(fmt::format("cannot read {}: {}", quote(path.string()),
                                  error_text(file_.is_open() ? EISDIR : errno)));
    }
}

std::size_t InputStream::read_stored(std::span<u8> room) {
    for (pollfd readable{.fd = file_.get(), .events = POLLIN, .revents = 0}; !has_ended_;) {
        if ((is_standard_input_ && is_stopped_()) || poll(&readable, 1, 50) != 1) {
            has_ended_ = is_stopped_();
        } else if (const ssize_t size = ::read(file_.get(), room.data(), room.size()); size > 0) {
            position_ += static_cast<u64>(size);
            return static_cast<std::size_t>(size);
        } else if (size == 0 || (errno != EINTR && errno != EAGAIN)) {
            damage_ = size == 0 ? "" : error_text(errno);
            has_ended_ = true;
        }
    }
    return 0;
}

std::size_t InputStream::read_decompressed(std::span<u8> room) {
    std::span<u8> rest = room;
    while (rest.size() == room.size() && damage_.empty()) {
        if (choice_.wants && decompressor_->is_between_frames) {
            follow_indexes();
        }
        if (!decompressor_->advance(unused_, rest)) {
            damage_ = fmt::format("it cannot be decompressed beyond octet {}",
                                  position_ - unused_.size());
        } else if (rest.size() == room.size() && unused_.empty()) {
            stored_.resize(128 << 10);
            unused_ = Bytes(stored_).first(read_stored(stored_));
            if (unused_.empty()) {
                damage_ = damage_.empty() && !decompressor_->is_between_frames && !is_stopped_()
                              ? "it ends within a compressed frame"
                              : damage_;
                break;
            }
        }
    }
    decompressed_ += room.size() - rest.size();
    return room.size() - rest.size();
}

void InputStream::choose_frames(FrameChoice choice) {
    chosen_from_ = choice.begin == 0 ? 0 : ~u64{0};
    choice_ = std::move(choice);
}

/// The next so many stored octets in one piece, or as many as there are.
Bytes InputStream::gather(std::size_t size) {
    constexpr std::size_t usual_index = 16 << 10;
    if (std::size_t have = unused_.size(); have < size) {
        if (have != 0) {
            std::memmove(stored_.data(), unused_.data(), have);
        }
        stored_.resize(std::max(stored_.size(), size + usual_index));
        for (std::size_t got = 1; got != 0 && have < size; have += got) {
            got = read_stored(std::span(stored_).first(size + usual_index).subspan(have));
        }
        unused_ = Bytes(stored_).first(have);
    }
    return unused_.first(std::min(size, unused_.size()));
}

/// Goes on to the next frame that is to be decompressed.
void InputStream::follow_indexes() {
    constexpr std::size_t largest_gathered = 1 << 20;
    for (;;) {
        const std::size_t size = FrameIndex::size_of(gather(FrameIndex::header_size));
        const std::optional<FrameIndex> index = FrameIndex::parse(gather(size));
        if (!index) {
            return;
        }
        const u64 start = position_ - unused_.size();
        if (start >= choice_.end) {
            unused_ = {};
            has_ended_ = true;
            return;
        }
        if (start >= choice_.begin) {
            chosen_from_ = std::min(chosen_from_, decompressed_);
        }
        if ((start >= choice_.begin && choice_.wants(*index)) || !pass_over(*index, size)) {
            // A frame that is all there is decompressed straight into the reader's buffer.
            unused_ = unused_.subspan(size);
            gather(std::min<std::size_t>(index->frame_size, largest_gathered));
            return;
        }
    }
}

/// Puts the frame's context in its place. False if the file ends too soon, which reading will tell.
bool InputStream::pass_over(const FrameIndex& index, std::size_t index_size) {
    const u64 next = position_ - unused_.size() + index_size + index.frame_size;
    if (struct stat status{}; fstat(file_.get(), &status) != 0 ||
                              std::cmp_greater(next, status.st_size) ||
                              lseek(file_.get(), static_cast<off_t>(next), SEEK_SET) < 0) {
        return false;
    }
    position_ = next;
    has_ended_ = false;
    unused_ = index.context;
    return true;
}

Bytes InputStream::peek(std::size_t size) {
    const auto fill = [&](std::size_t wanted) {
        for (std::size_t got = 1; got != 0 && peeked_.size() < wanted;) {
            const std::size_t have = peeked_.size();
            peeked_.resize(wanted);
            got = decompressor_ ? read_decompressed(std::span(peeked_).subspan(have))
                                : read_stored(std::span(peeked_).subspan(have));
            peeked_.resize(have + got);
        }
    };
    if (position_ == 0) {
        fill(4);
        if (const config::Compression method = compression_of(peeked_);
            method != config::Compression::none) {
            decompressor_ = Decompressor::make(method);
            unused_ = stored_ = std::exchange(peeked_, {});
        }
    }
    fill(size);
    return peeked_;
}

std::size_t InputStream::read(std::span<u8> room) {
    if (const std::size_t size = std::min(peek(0).size(), room.size()); size != 0) {
        std::copy_n(peeked_.begin(), size, room.begin());
        peeked_.erase(peeked_.begin(), peeked_.begin() + static_cast<std::ptrdiff_t>(size));
        return size;
    }
    return decompressor_ ? read_decompressed(room) : read_stored(room);
}

std::FILE* InputStream::as_stdio() {
    const auto read_some = [](void* self, char* room, std::size_t size) {
        return static_cast<ssize_t>(
            static_cast<InputStream*>(self)->read({reinterpret_cast<u8*>(room), size}));
    };
    std::FILE* const stream = fopencookie(this, "r", {.read = read_some});
    if (stream == nullptr) {
        throw std::bad_alloc();
    }
    stdio_buffer_.resize(256 << 10);
    static_cast<void>(setvbuf(stream, stdio_buffer_.data(), _IOFBF, stdio_buffer_.size()));
    return stream;
}

}  // namespace weir::drivers::file
