#include "drivers/file/input_stream.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>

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
    return room.size() - rest.size();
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
