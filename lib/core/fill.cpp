#include "core/fill.hpp"

#include <mutex>
#include <set>
#include <string>

namespace weir {
namespace {

/// A counter only refers to its name.
std::string_view lasting_name(std::string_view stem, std::string_view suffix) {
    static std::mutex mutex;
    static std::set<std::string> names;
    const std::scoped_lock lock(mutex);
    return *names.insert(std::string(stem).append(suffix)).first;
}

}  // namespace

Fill::Fill(CounterGroup& counters, std::string_view name, std::string_view help)
    : used_(counters.gauge(name, help)),
      limit_(counters.gauge(lasting_name(name, limit_suffix), "The limit, over all workers")),
      near_limit_(counters.gauge(lasting_name(name, near_limit_suffix),
                                 "Workers that are at 90% of their limit, or more")) {}

void Fill::publish(u64 used, u64 limit) {
    last_used_ = used;
    last_limit_ = limit;
    used_.set(used);
    limit_.set(limit);
    near_limit_.set(limit != 0 && used >= limit - (limit / 10) ? 1 : 0);
}

}  // namespace weir
