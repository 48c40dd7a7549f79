#include "process/common/routed_stage.hpp"

namespace weir::process {

RoutedStage::RoutedStage(Routes& routes, const StageContext& stage_context)
    : context(stage_context),
      seed(routes.seed),
      to_owners_(routes.to_owners, context.worker, context.workers),
      from_owners_(routes.from_owners, context.worker, context.workers) {}

/// Tells the owners how far the clock has come, and returns that. A replay's messages wait for the
/// clock to move, so that they can be put in order, unless they are too many.
Millis RoutedStage::keep_time() {
    constexpr std::size_t most_in_order = 2 << 20;
    constexpr Millis live_period = 10;
    const Millis now = context.now.steady;
    const Millis until = finished_ ? never : now - (context.is_replay ? 0 : now % live_period);
    to_owners_.flush(context.is_replay ? most_in_order : 0);
    to_owners_.close(until);
    return until;
}

/// Under live load a worker rarely polls, so each batch brings its share of the work along.
void RoutedStage::push(const record::Batch& batch) {
    keep_time();
    take(batch);
    if (!context.is_replay) {
        poll(true);
    }
}

bool RoutedStage::poll(bool may_emit) {
    const Millis until = keep_time();
    bool is_due = true;
    if (!from_owners_.is_backed_up()) {
        const Messages messages = to_owners_.receive();
        serve(messages);
        const bool more_expire = expire(to_owners_.heard());
        from_owners_.flush(0);
        from_owners_.close(more_expire ? 0 : to_owners_.heard());
        is_due = !messages.empty() || more_expire;
    }
    from_owners_.flush(0);
    if (may_emit) {
        const Messages replies = from_owners_.receive();
        accept(replies);
        is_due |= release(from_owners_.heard()) || !replies.empty();
    }
    const bool must_wait = context.is_replay || finished_;
    const bool is_settled = may_emit && from_owners_.heard() >= until &&
                            to_owners_.has_sent_all() && from_owners_.has_sent_all();
    return is_due || is_backed_up() || (must_wait && !is_settled);
}

}  // namespace weir::process
