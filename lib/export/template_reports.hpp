#pragma once

#include <functional>

#include "export/template_map.hpp"
#include "record/record_builder.hpp"

namespace weir::exporting {

/// Builds each options record that tells a collector what Weir's steps did to the records of a
/// template, and calls `send` for it.
void for_each_template_report(const ipfix::Layout& layout, u16 id, const TemplateMap::Notes& notes,
                              record::RecordBuilder& report, const std::function<void()>& send);

}  // namespace weir::exporting
