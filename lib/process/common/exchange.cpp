#include "process/common/exchange.hpp"

#include <algorithm>
#include <optional>
#include <utility>

namespace weir::process {
namespace {

constexpr std::size_t ring_depth = 64;
constexpr std::size_t most_messages = 1024;
constexpr std::size_t many_words = 32 << 10;

}  // namespace

Exchange::End::End(Exchange& exchange, u32 worker, u32 workers)
    : worker_(worker), filling_(workers) {
    std::call_once(exchange.wired_, [&] {
        for (u32 ring = 0; ring < workers * workers; ++ring) {
            exchange.rings_.emplace_back(ring_depth);
        }
    });
    for (u32 other = 0; other < workers; ++other) {
        outboxes_.emplace_back(exchange.rings_[(worker * workers) + other]);
        inboxes_.push_back({.ring = exchange.rings_[(other * workers) + worker]});
    }
}

/// The sender gets the memory of a parcel that has been read in return.
void Exchange::End::seal(u32 receiver, Millis until) {
    Outbox& outbox = outboxes_[receiver];
    Parcel& parcel = filling_[receiver];
    const auto rank = [](const Slip& slip) { return std::pair(slip.order, slip.offset); };
    if (std::exchange(parcel.has_order, false) &&
        !std::ranges::is_sorted(parcel.slips.all(), {}, rank)) {
        std::ranges::sort(parcel.slips.all(), {}, rank);
    }
    parcel.until = until;
    if (Parcel* slot = outbox.backlog.empty() ? outbox.ring.vacant() : nullptr) {
        std::swap(*slot, parcel);
        outbox.ring.publish();
    } else if (parcel.slips.empty() && !outbox.backlog.empty() &&
               outbox.backlog.back().slips.empty()) {
        outbox.backlog.back().until = until;
    } else {
        outbox.backlog.push_back(std::exchange(parcel, {}));
    }
    parcel.slips.clear();
    parcel.words.clear();
}

void Exchange::End::flush(std::size_t words) {
    for (u32 receiver = 0; receiver < filling_.size(); ++receiver) {
        Outbox& outbox = outboxes_[receiver];
        for (; !outbox.backlog.empty() && outbox.ring.vacant() != nullptr;
             outbox.backlog.pop_front()) {
            *outbox.ring.vacant() = std::move(outbox.backlog.front());
            outbox.ring.publish();
        }
        const std::size_t size = filling_[receiver].words.size();
        if (size > words &&
            (size > many_words || (outbox.backlog.empty() && outbox.ring.vacant() != nullptr))) {
            seal(receiver, 0);
        }
    }
}

void Exchange::End::close(Millis until) {
    if (until > closed_) {
        closed_ = until;
        for (u32 receiver = 0; receiver < filling_.size(); ++receiver) {
            seal(receiver, until);
        }
    }
}

bool Exchange::End::is_backed_up() const {
    return std::ranges::any_of(outboxes_,
                               [](const Outbox& outbox) { return outbox.backlog.size() > 1; });
}

bool Exchange::End::has_sent_all() const {
    return std::ranges::all_of(outboxes_,
                               [](const Outbox& outbox) { return outbox.backlog.empty(); });
}

void Exchange::End::release_read(u32 sender) {
    Inbox& inbox = inboxes_[sender];
    for (Parcel* parcel = nullptr;
         (parcel = inbox.ring.front()) != nullptr && inbox.next == parcel->slips.size();) {
        inbox.heard = std::max(inbox.heard, parcel->until);
        inbox.next = 0;
        if (parcel->words.capacity() > 2 * many_words) {
            *parcel = {};
        } else if (Parcel& next = filling_[sender];
                   sender == worker_ && next.slips.empty() && !parcel->slips.empty()) {
            // This memory is in the cache now, and would not be after a turn of the ring.
            std::swap(next, *parcel);
            next.slips.clear();
            next.words.clear();
        }
        inbox.ring.release();
    }
}

void Exchange::End::take(u32 sender, std::size_t most) {
    Inbox& inbox = inboxes_[sender];
    const Parcel& parcel = *inbox.ring.front();
    const std::size_t count = std::min(most, parcel.slips.size() - inbox.next);
    const u64* const words = parcel.words.data();
    Message* message = messages_.extend(count);
    for (const Slip& slip : parcel.slips.all().subspan(inbox.next, count)) {
        message->sender = sender;
        message++->words = {words + slip.offset, slip.size};
    }
    inbox.next += count;
}

std::span<const Exchange::Message> Exchange::End::receive() {
    const auto senders = static_cast<u32>(inboxes_.size());
    for (u32 sender = 0; sender < senders; ++sender) {
        release_read(sender);
    }
    heard_ = std::ranges::min_element(inboxes_, {}, &Inbox::heard)->heard;
    messages_.clear();
    first_sender_ = (first_sender_ + 1) % senders;
    for (u32 turn = 0; turn < senders; ++turn) {
        const u32 sender = (first_sender_ + turn) % senders;
        if (const Parcel* parcel = inboxes_[sender].ring.front();
            parcel != nullptr && parcel->until == 0) {
            take(sender, most_messages - messages_.size());
        }
    }
    if (messages_.empty()) {
        merge_closed();
    }
    return messages_.all();
}

/// Reads the earliest closed parcels, once no sender can have any more for their time.
void Exchange::End::merge_closed() {
    Millis known = never;
    for (Inbox& inbox : inboxes_) {
        const Parcel* parcel = inbox.ring.front();
        known = std::min(known, std::max(inbox.heard, parcel == nullptr ? 0 : parcel->until));
    }
    while (messages_.size() < most_messages) {
        std::optional<std::pair<u64, u32>> earliest;
        for (u32 sender = 0; sender < inboxes_.size(); ++sender) {
            const Parcel* parcel = inboxes_[sender].ring.front();
            if (parcel != nullptr && parcel->until != 0 && parcel->until <= known &&
                inboxes_[sender].next < parcel->slips.size()) {
                const std::pair candidate(parcel->slips[inboxes_[sender].next].order, sender);
                earliest = std::min(earliest.value_or(candidate), candidate);
            }
        }
        if (!earliest) {
            return;
        }
        take(earliest->second, 1);
    }
}

}  // namespace weir::process
