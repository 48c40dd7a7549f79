#include "app/query/printer.hpp"

namespace weir::app::query {

void Printer::push(const record::Batch& batch) {
    constexpr std::size_t worth_writing = 64 << 10;
    if (batch.layout->is_options()) {
        return;
    }
    has_printed_ = true;
    if (has_columns_) {
        sections_.for_each_view(batch,
                                [this](const auto& view, auto) { columns_.write(view, lines_); });
    } else {
        json_.write(batch, lines_);
    }
    if (lines_.size() >= worth_writing) {
        answer_.add(part_, lines_);
        lines_.clear();
    }
}

void Printer::end_part() {
    answer_.add(part_, lines_);
    lines_.clear();
    answer_.end_part(part_);
}

}  // namespace weir::app::query
