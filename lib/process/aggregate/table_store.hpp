#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "core/types.hpp"

namespace weir::process::aggregate {

struct TableImage;

/// Where tables outlast the process. No call waits, so that workers can make them.
class TableStore : Pinned {
public:
    enum class Outcome : u8 { pending, done, failed };
    using Receipt = std::shared_ptr<const std::atomic<Outcome>>;

    virtual ~TableStore() = default;

    /// Replaces the file of this name, if there is one. Here and in `retire`, the Kafka inputs
    /// first commit all that came up to `arrival`.
    virtual Receipt save(std::string name, TableImage image, u64 arrival) = 0;
    /// Gives it to the process that is taking over, without a file.
    virtual Receipt bequeath(TableImage image) = 0;

    /// Their records are about to leave, and so must never be restored. Null if there is nothing to
    /// wait for.
    virtual Receipt retire(std::vector<std::string> names, u64 arrival) = 0;
    /// They leave although that receipt is still pending. For the first worker.
    virtual void stop_waiting() = 0;
    /// They have left.
    virtual void remove(std::vector<std::string> names) = 0;
};

}  // namespace weir::process::aggregate
