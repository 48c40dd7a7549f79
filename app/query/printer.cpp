#include "app/query/printer.hpp"

namespace weir::app::query {

void Printer::push(const record::Batch& batch) {
    constexpr std::size_t worth_writing = 64 << 10;
    if (batch.layout->is_options()) {
        return;
    }
    has_printed_ = true;
    if (has_columns_) {
        sections_.for_each_view(batch, [this](const auto& view, auto) { columns_.write(view, lines_); });
    } else {
        write_all_fields(batch);
    }
    if (lines_.size() >= worth_writing) {
        answer_.add(part_, lines_);
        lines_.clear();
    }
}

void Printer::write_all_fields(const record::Batch& batch) {
    batch.for_each_run(batch.all(), [&](const record::Envelope& envelope, auto at, auto end) {
        for (; at < end; ++at) {
            line_.clear();
            json_.write_line(line_, envelope, *batch.layout, batch.records[at]);
            append_bytes(lines_, as_bytes(line_));
        }
    });
}

void Printer::end_part() {
    answer_.add(part_, lines_);
    lines_.clear();
    answer_.end_part(part_);
}

}  // namespace weir::app::query
