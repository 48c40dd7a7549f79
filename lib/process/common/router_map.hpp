#pragma once

#include <absl/container/flat_hash_map.h>

#include "record/source.hpp"

namespace weir::process {

/// A value for each domain of each router, which outlasts its sessions. A value goes only after
/// very many others have been used since.
template <class T>
class RouterMap {
public:
    /// The reference lasts until the next call.
    template <class Make>
    T& get(const record::Source& source, const Make& make) {
        if (const auto found = recent_.find(source.identity); found != recent_.end()) [[likely]] {
            return found->second;
        }
        auto known = earlier_.extract(source.identity);
        if (recent_.size() == generation) {
            earlier_ = std::exchange(recent_, {});
        }
        return recent_.emplace(source.identity, known ? std::move(known.mapped()) : make())
            .first->second;
    }

private:
    static constexpr std::size_t generation = 65536;

    absl::flat_hash_map<u64, T> recent_;
    absl::flat_hash_map<u64, T> earlier_;
};

}  // namespace weir::process
