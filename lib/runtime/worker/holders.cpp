#include "runtime/worker/holders.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "runtime/worker/worker_context.hpp"

namespace weir::runtime {
namespace {

constexpr std::size_t word_bits = ReadyFlags::word_bits;

u64 bit_of(std::size_t index) {
    return u64{1} << index % word_bits;
}

}  // namespace

/// It is marked, as a stage that a reload has kept may be at work.
void Holders::add(const Holder& holder) {
    const std::size_t index = holders_.size();
    holders_.push_back(holder);
    depths_ = std::max(depths_, holder.depth + 1);
    always_.resize((index / word_bits) + 1);
    marked_.resize(always_.size());
    always_.back() |= holder.is_always_polled ? bit_of(index) : 0;
    mark(index);
}

void Holders::give_up(std::size_t index) {
    holders_[index].stage = nullptr;
    backed_up_ -= std::exchange(holders_[index].is_backed_up, false) ? 1 : 0;
}

void Holders::clear() {
    holders_.clear();
    backed_up_ = 0;
    is_in_pass_ = false;
}

void Holders::mark(std::size_t index) {
    marked_[index / word_bits] |= bit_of(index);
}

Holders::Progress Holders::poll(const MayEmit& may_emit) {
    if (are_few() || polls_all_) [[likely]] {
        pass_ = {};
        std::ranges::for_each(holders_, [&](Holder& holder) { poll_one(holder, may_emit); });
    } else {
        if (!is_in_pass_) {
            begin_pass();
        }
        is_in_pass_ = !do_slice([&] {
            if (!find_next()) {
                return true;
            }
            if (poll_one(holders_[next_], may_emit)) {
                ready_.raise(next_);
                mark(next_);
            }
            ++next_;
            return false;
        });
    }
    return {.is_due = pass_.is_due || is_in_pass_,
            .is_free = pass_.is_free || is_in_pass_,
            .is_backed_up = backed_up_ != 0};
}

/// There is a pass in every millisecond, so each stage has its turn within about a second.
void Holders::begin_pass() {
    for (std::size_t word = 0; word < marked_.size(); ++word) {
        marked_[word] |= always_[word] | ready_.take(worker_, word);
    }
    for (std::size_t left = 4 + (holders_.size() / 1024); left > 0; --left) {
        mark(next_in_turn_++ % holders_.size());
    }
    next_ = 0;
    pass_ = {};
}

/// Moves on to the next that is marked, and takes its mark.
bool Holders::find_next() {
    for (; next_ < holders_.size(); next_ += word_bits - (next_ % word_bits)) {
        u64& word = marked_[next_ / word_bits];
        if (const u64 ahead = word >> next_ % word_bits; ahead != 0) {
            next_ += std::countr_zero(ahead);
            word &= ~bit_of(next_);
            return true;
        }
    }
    return false;
}

/// Returns whether it must be polled again.
bool Holders::poll_one(Holder& holder, const MayEmit& may_emit) {
    if (holder.stage == nullptr) {
        return false;
    }
    const bool is_free = may_emit(holder);
    const bool is_due = holder.stage->poll(is_free);
    pass_.is_due |= is_due;
    pass_.is_free |= is_due && is_free;
    backed_up_ -= holder.is_backed_up ? 1 : 0;
    holder.is_backed_up = holder.stage->is_backed_up();
    backed_up_ += holder.is_backed_up ? 1 : 0;
    return is_due || holder.is_backed_up;
}

void Holders::finish(std::size_t index) {
    holders_[index].stage->finish();
    mark(index);
    pass_.is_due = true;  // this pass may be beyond it
    polls_all_ = false;   // a replay's clock has stopped, so nothing else falls due
}

bool Holders::finish_some(u32 depth) {
    const bool is_done = do_slice([&] {
        for (; next_to_finish_ < holders_.size(); ++next_to_finish_) {
            if (const Holder& holder = holders_[next_to_finish_];
                holder.stage != nullptr && holder.depth == depth) {
                finish(next_to_finish_++);
                return false;
            }
        }
        return true;
    });
    next_to_finish_ = is_done ? 0 : next_to_finish_;
    return is_done;
}

}  // namespace weir::runtime
