// What a commit tells the next owner of its partition. docs/formats.md lays it out.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "core/types.hpp"

namespace weir::drivers::kafka {

struct CommitNote {
    std::string totals;  // where to learn the running totals, as `Recall` writes it
    /// From where to learn what no Weir saves: templates, options and the winners of `dedup`.
    std::optional<i64> context;
    /// The member that may have counted more than it has committed, or 0.
    u64 holder = 0;
    /// The member that has released it, until the next commits records. Its answer may be lost.
    u64 releaser = 0;

    /// Passes over whatever it does not know.
    static CommitNote parse(std::string_view text);
    std::string text() const;
};

}  // namespace weir::drivers::kafka
