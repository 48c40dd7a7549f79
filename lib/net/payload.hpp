#pragma once

#include <optional>

#include "net/checksum.hpp"

namespace weir::net {

/// Octets that may go into several datagrams, and what the first of those leaves for the others.
class Payload {
public:
    explicit Payload(Bytes octets, bool is_shared = false)
        : octets_(octets), is_shared_(is_shared) {}

    Bytes octets() const { return octets_; }
    bool is_shared() const { return is_shared_; }
    u64 sum() { return sum_ ? *sum_ : sum_.emplace(partial_sum(octets_)); }

    /// The latest transport to have kept a copy of them, which notes itself here.
    const void* keeper = nullptr;

private:
    Bytes octets_;
    bool is_shared_;
    std::optional<u64> sum_;
};

}  // namespace weir::net
