#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <span>

#include "core/types.hpp"

namespace weir {

/// Does the kernel's slow work on large blocks, away from the workers. To get a huge page can take
/// milliseconds, if memory must be compacted or a hypervisor asked, and so can unmapping a table.
/// While a keeper exists a block begins with small pages, whose faults are short, and the keeper
/// makes them huge. It is usually there first.
class PageKeeper : Pinned {
public:
    /// One at a time, and made before other threads use `Pages`.
    PageKeeper();
    ~PageKeeper();

    /// Null if there is none.
    static PageKeeper* current();

    /// The block must be aligned to a huge page. It goes on the NUMA node of the caller.
    void make_huge(std::span<u8> block);
    void unmap(std::span<u8> block);

    /// For a thread of its own. Returns after `stop`, when all is done.
    void serve();
    void stop();

private:
    struct Chore {
        std::span<u8> block;
        bool is_spent = false;
        unsigned node = 0;
    };

    void post(const Chore& chore);

    std::mutex mutex_;
    std::condition_variable posted_;
    std::deque<Chore> chores_;  // in order, so that no block is touched once it is gone
    bool is_stopping_ = false;
};

}  // namespace weir
