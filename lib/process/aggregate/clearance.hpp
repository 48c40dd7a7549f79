#pragma once

#include "process/aggregate/persistence.hpp"

namespace weir::process::aggregate {

/// Sees to it that a closed interval either leaves or stays saved, and never both.
class Clearance {
public:
    enum class State : u8 { saving, kept, retiring, may_leave };

    explicit Clearance(const Persistence& persistence) : persistence_(persistence) {}

    void begin(const Schedule::Closed& closed, bool is_to_be_kept, Millis now);

    /// One that could not be saved leaves.
    State state(const Schedule::Closed& closed, Millis now);

    /// It has left.
    void end();

private:
    void bequeath_rest(const Schedule::Closed& closed) const;
    void retire(const Schedule::Closed& closed, Millis now);

    const Persistence& persistence_;
    State state_ = State::may_leave;
    Millis patience_ends_ = 0;
    std::vector<std::string> files_;
    TableStore::Receipt retiring_;
};

}  // namespace weir::process::aggregate
