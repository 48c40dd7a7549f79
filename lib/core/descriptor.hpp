#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

#include "core/types.hpp"

namespace weir {

/// Owns a file descriptor.
class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_(number) {}
    Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
    Descriptor& operator=(Descriptor&& other) noexcept {
        std::swap(number_, other.number_);
        return *this;
    }
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    ~Descriptor() { close(); }

    int get() const { return number_; }
    bool is_open() const { return number_ >= 0; }

    /// False, with errno set, if not all could be written.
    bool write_all(Bytes octets) const {
        while (!octets.empty()) {
            if (const ssize_t written = ::write(number_, octets.data(), octets.size());
                written >= 0) {
                octets = octets.subspan(static_cast<std::size_t>(written));
            } else if (errno != EINTR) {
                return false;
            }
        }
        return true;
    }

    /// False, with errno set, if the system reports a late error.
    bool close() { return !is_open() || ::close(std::exchange(number_, -1)) == 0; }

private:
    int number_;
};

}  // namespace weir
