#include "core/page_keeper.hpp"

#include <linux/mempolicy.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <climits>

#include "core/pages.hpp"

namespace weir {
namespace {

constexpr int collapse_advice = 25;  // MADV_COLLAPSE of Linux 6.1, which glibc 2.36 does not name

std::atomic<PageKeeper*>& the_keeper() {
    static std::atomic<PageKeeper*> keeper = nullptr;
    return keeper;
}

void prefer_node(unsigned node) {
    constexpr unsigned most = sizeof(u64) * CHAR_BIT;
    const u64 nodes = node < most ? u64{1} << node : 0;
    syscall(SYS_set_mempolicy, MPOL_PREFERRED, &nodes, most + 1);
}

/// The kernel collapses only where it finds a page. If it cannot, khugepaged may do so later.
void collapse(std::span<u8> piece) {
    if (madvise(piece.data(), 1, MADV_POPULATE_WRITE) != 0 ||
        madvise(piece.data(), piece.size(), collapse_advice) != 0) {
        madvise(piece.data(), piece.size(), MADV_HUGEPAGE);
    }
}

}  // namespace

PageKeeper::PageKeeper() {
    the_keeper() = this;
}

PageKeeper::~PageKeeper() {
    the_keeper() = nullptr;
    stop();
    serve();  // what has come since its thread ended
}

PageKeeper* PageKeeper::current() {
    return the_keeper();
}

void PageKeeper::make_huge(std::span<u8> block) {
    unsigned node = 0;
    static_cast<void>(getcpu(nullptr, &node));  // if it fails, the first node will do
    post({.block = block, .node = node});
}

void PageKeeper::unmap(std::span<u8> block) {
    post({.block = block, .is_spent = true});
}

void PageKeeper::post(const Chore& chore) {
    {
        const std::scoped_lock lock(mutex_);
        // A keeper that is behind need not fill what is about to go.
        std::erase_if(chores_,
                      [&](const Chore& each) { return each.block.data() == chore.block.data(); });
        chores_.push_back(chore);
    }
    posted_.notify_one();
}

void PageKeeper::stop() {
    {
        const std::scoped_lock lock(mutex_);
        is_stopping_ = true;
    }
    posted_.notify_one();
}

void PageKeeper::serve() {
    for (std::unique_lock lock(mutex_); !is_stopping_ || !chores_.empty();) {
        if (chores_.empty()) {
            posted_.wait(lock);
            continue;
        }
        const auto [block, is_spent, node] = chores_.front();
        chores_.pop_front();
        lock.unlock();
        if (!is_spent) {
            prefer_node(node);
        }
        // By pieces, as each call holds a lock that a worker may need.
        for (std::size_t at = 0; at < block.size(); at += Pages::huge_page) {
            const std::span piece =
                block.subspan(at, std::min(Pages::huge_page, block.size() - at));
            if (is_spent) {
                munmap(piece.data(), piece.size());
            } else if (piece.size() == Pages::huge_page) {
                collapse(piece);
            }
        }
        lock.lock();
    }
}

}  // namespace weir
