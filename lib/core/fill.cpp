#include "core/fill.hpp"

#include <mutex>
#include <set>
#include <string>

namespace weir {
namespace {

/// A counter only refers to its name and its help.
std::string_view lasting_text(std::string_view stem, std::string_view suffix) {
    static std::mutex mutex;
    static std::set<std::string> names;
    const std::scoped_lock lock(mutex);
    return *names.insert(std::string(stem).append(suffix)).first;
}

}  // namespace

Fill::Fill(CounterGroup& counters, std::string_view name, std::string_view help)
    : used_(counters.gauge(name, help)),
      limit_(
          counters.gauge(lasting_text(name, limit_suffix),
                         lasting_text("The limit, summed over all workers, of the gauge ", name))),
      near_limit_(counters.gauge(
          lasting_text(name, near_limit_suffix),
          lasting_text("Workers at 90% or more of their limit for the gauge ", name))) {}

void Fill::publish(u64 used, u64 limit) {
    last_used_ = used;
    last_limit_ = limit;
    used_.set(used);
    limit_.set(limit);
    near_limit_.set(limit != 0 && used >= limit - (limit / 10) ? 1 : 0);
}

}  // namespace weir
