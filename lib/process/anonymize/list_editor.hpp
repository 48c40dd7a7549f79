#pragma once

#include <span>
#include <vector>

#include "process/anonymize/policy.hpp"

namespace weir::process::anonymize {

/// Anonymizes structured data (RFC 6313). Its templates are the exporter's, so no field can be
/// taken out of it: a list that would need that is emptied.
class ListEditor {
public:
    ListEditor(const Policy& policy, const ipfix::Registry& registry, const record::Source& source)
        : policy_(policy), registry_(registry), source_(source) {}

    /// Returns false if it had to empty the list.
    bool edit(ipfix::Type type, std::vector<u8>& list);

private:
    void edit_list(ipfix::Type type, Bytes list, unsigned depth);
    void edit_value(ipfix::ElementId element, Bytes value, unsigned depth);

    const Policy& policy_;
    const ipfix::Registry& registry_;
    const record::Source& source_;
    std::span<u8> whole_;
    bool is_safe_ = true;
};

}  // namespace weir::process::anonymize
