#pragma once

#include <map>
#include <optional>
#include <span>
#include <vector>

#include "core/step_function.hpp"
#include "process/select/guard.hpp"
#include "record/column.hpp"

namespace weir::process::distribute {

/// Finds the branches whose guards a record may meet, with one look-up for each field that guards
/// use. It never changes, so all workers share it.
class BranchIndex {
public:
    /// Null for a branch that the index is not to know.
    explicit BranchIndex(std::span<const filter::Guard* const> guards);

    std::size_t field_count() const { return fields_.size(); }

    /// Writes the number of a list of branches for each record.
    void look_up(std::size_t field, const record::Batch& batch, u32* lists) const;

    std::span<const u32> branches(u32 list) const {
        return {members_.data() + list_starts_[list], members_.data() + list_starts_[list + 1]};
    }

private:
    /// The branches whose guards have one term in common.
    using Group = std::vector<u32>;

    struct Edge {
        u128 key;
        u32 group;
        bool opens;
    };

    struct Field {
        record::FieldName name;
        filter::Guard::Kind kind;
        std::optional<record::FieldName> exporter;  // if a key holds that, above the number
        StepFunction<u64> narrow;                   // numbers, texts and IPv4
        StepFunction<u128> wide;

        u32 find(const net::Address& address) const {
            return address.is_v4() ? narrow(address.v4_value()) : wide(address.number());
        }
        u32 find(Bytes value) const;
        void look_up_with_exporter(const record::Batch& batch, u32* lists) const;
    };

    std::size_t field_for(const filter::Guard::Term& term);
    template <class Key>
    void flatten(std::vector<Edge> edges, std::span<const Group> groups,
                 StepFunction<Key>& function);

    std::vector<Field> fields_;
    std::vector<u32> members_;
    std::vector<u32> list_starts_{0, 0};              // list 0 is empty
    std::map<std::vector<u32>, u32> lists_{{{}, 0}};  // by their groups
};

}  // namespace weir::process::distribute
