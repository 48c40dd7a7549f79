#pragma once

#include <vector>

#include "app/query/answer.hpp"
#include "format/columns/line_writer.hpp"
#include "format/json/json_line_writer.hpp"
#include "record/section_view.hpp"

namespace weir::app::query {

/// Writes a lane's flow records as lines into a part of the answer.
class Printer final : public record::Consumer {
public:
    Printer(const Question& question, ipfix::LayoutPool& layouts, Answer& answer)
        : has_columns_(!question.columns.empty()),
          answer_(answer),
          sections_(layouts),
          columns_(question.columns, question.dialect, question.registry),
          json_(question.registry) {}

    void begin_part(std::size_t part) { part_ = part; }
    void push(const record::Batch& batch) override;
    void end_part();

    bool has_printed() const { return has_printed_; }

private:
    const bool has_columns_;
    Answer& answer_;
    record::SectionView sections_;
    format::LineWriter columns_;
    format::JsonLineWriter json_;
    std::size_t part_ = 0;
    std::vector<u8> lines_;
    bool has_printed_ = false;
};

}  // namespace weir::app::query
