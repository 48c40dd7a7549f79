#pragma once

#include <functional>
#include <memory>

#include "runtime/io/io_pool.hpp"
#include "runtime/output/output_queue.hpp"

namespace weir::runtime {

/// The far end of an output's queue, which runs on the I/O pool.
class Writer : Pinned {
public:
    /// What its task lends it for its life.
    struct Parts {
        OutputQueue& queue;
        format::Encoder& encoder;
        deliver::Account& account;
    };

    struct Turn {
        Millis now = 0;
        bool may_block = false;
        Millis ending_since = never;  // when it was known that no more will come
    };

    using Make = std::function<std::unique_ptr<Writer>(const Parts&)>;

    virtual ~Writer() = default;

    /// Does a slice of its work. It is done when the output ends and it has counted all that it has
    /// taken. What it leaves in the queue is dropped.
    virtual IoWait run(const Turn& turn) = 0;

    /// Asked at the end. False if the exit status is to tell of a failure.
    virtual bool is_whole() const { return true; }
};

}  // namespace weir::runtime
