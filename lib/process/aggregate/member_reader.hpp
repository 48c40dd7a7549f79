#pragma once

#include <optional>
#include <vector>

#include "process/aggregate/plan.hpp"
#include "record/key_columns.hpp"

namespace weir::process::aggregate {

/// Writes what the records of one layout add to one of the sets of their aggregates.
class MemberReader {
public:
    MemberReader(const Plan& plan, const SetPlan& set, const ipfix::Layout& layout);

    bool has_members() const { return has_members_; }
    void read(const record::Batch& batch, record::Selection selection, Rows& rows) const;

private:
    void read_addresses(const record::Batch& batch, record::Selection selection, Rows& rows) const;

    const Plan& plan_;
    const SetPlan& set_;
    std::optional<record::AddressColumn> address_;
    std::optional<record::KeyColumns> other_;
    std::vector<std::optional<record::NumberColumn>> numbers_;  // of a point
    bool has_members_ = true;
};

}  // namespace weir::process::aggregate
