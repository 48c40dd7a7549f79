#pragma once

#include <functional>

#include "collect/notices.hpp"
#include "collect/saved_sessions.hpp"
#include "record/domain_registry.hpp"
#include "record/source.hpp"

namespace weir::collect {

/// What the collectors of all workers share. They use it when a session or template changes.
struct Shared {
    record::DomainRegistry domains;
    Notices unknown_elements;
    Notices faults;
    std::optional<SavedSessions> saved;  // if state is kept
};

/// What the inputs of one worker share.
struct Context {
    const Time& now;
    ipfix::LayoutPool& layouts;
    HandleAllocator& source_handles;
    Shared& shared;
    u32 input = 0;  // the slot of the one that has this copy
    std::function<void(const record::Source&, record::Change)> before_change;
    /// If set, does the same for a source's end a piece at a time, and returns whether all is done.
    std::function<bool(const record::Source&)> end_some;
    /// If set, has a connection closed, so that its exporter sends its templates again.
    std::function<void(u32 connection)> close_connection;
};

}  // namespace weir::collect
