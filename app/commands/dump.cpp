#include <utility>

#include "app/commands/commands.hpp"
#include "app/print/report.hpp"
#include "app/print/table_printer.hpp"
#include "collect/collector.hpp"
#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/file/file_sequence.hpp"
#include "format/json/json_line_writer.hpp"
#include "ipfix/element_file.hpp"

namespace weir::app {
namespace {

class Printer final : public record::Consumer {
public:
    Printer(const ipfix::Registry& registry, bool as_table) : json_(registry) {
        if (as_table) {
            table_.emplace(registry);
        }
    }

    void push(const record::Batch& batch) override {
        constexpr std::size_t worth_writing = 64 << 10;
        if (table_) {
            add_rows(*table_, batch);
        } else {
            json_.write(batch, lines_);
        }
        if (rows_.size() + lines_.size() >= worth_writing) {
            flush();
        }
    }

    void finish() {
        if (table_) {
            table_->finish(rows_);
        }
        flush();
    }

private:
    void add_rows(TablePrinter& table, const record::Batch& batch) {
        batch.for_each_run(batch.all(), [&](const record::Envelope& envelope, auto at, auto end) {
            for (; at < end; ++at) {
                table.write_row(rows_, envelope, *batch.layout, batch.records[at]);
            }
        });
    }

    void flush() {
        print(table_ ? std::string_view(rows_) : as_text(lines_));
        rows_.clear();
        lines_.clear();
    }

    format::JsonLineWriter json_;
    std::vector<u8> lines_;
    std::optional<TablePrinter> table_;
    std::string rows_;
};

/// Returns whether the file could be read to its end.
bool dump_file(const std::string& path, const ipfix::Registry& registry, bool as_table) {
    CounterRegistry counters;
    const Time now;
    ipfix::LayoutPool layouts(registry);
    HandleAllocator handles;
    collect::Shared shared;
    Printer printer(registry, as_table);
    const auto collector = std::make_unique<collect::Collector>(
        path, collect::Settings{.policy = {.template_lifetime = never, .hold = never}},
        collect::Context{.now = now,
                         .layouts = layouts,
                         .source_handles = handles,
                         .shared = shared,
                         .before_change = [](const record::Source&, record::Change) {}},
        counters.group({printable(path)}), printer);

    drivers::file::FileSequence file({path}, counters.group({printable(path)}),
                                     [] { return false; });
    while (const std::optional<collect::Datagram> datagram = file.next()) {
        collector->receive(*datagram);
        collector->flush();
    }
    collector->finish();
    printer.finish();
    std::ranges::for_each(shared.faults.take_news(), log::warning);

    for (const CounterTotal& counter : counters.totals()) {
        if (counter.info.loss && counter.value != 0) {
            log::warning(describe_loss(counter, counter.value));
        }
    }
    return !file.is_damaged();
}

}  // namespace

int dump(const DumpOptions& options) {
    ipfix::Registry registry;
    for (const std::string& path : options.elements) {
        blame({.file = "--elements"}, [&] { ipfix::load_elements(path, registry); });
    }
    bool whole = true;
    for (const std::string& path : options.files) {
        try {
            whole &= dump_file(path, registry, options.table);
        } catch (const Failure& failure) {
            log::error(failure.what());
            whole = false;
        }
    }
    return whole ? 0 : 1;
}

}  // namespace weir::app
