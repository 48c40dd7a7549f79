#include "app/control/tap.hpp"

#include <fmt/format.h>

#include "app/control/probe_set.hpp"
#include "app/control/tap_record.hpp"
#include "app/print/report.hpp"
#include "app/print/table_printer.hpp"
#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

std::vector<std::string> places_to_tap(const config::Config& config, const std::string& asked) {
    std::vector<std::string_view> names = config::names_of(config.inputs);
    if (asked.empty()) {
        return {names.begin(), names.end()};
    }
    std::ranges::copy(config::names_of(config.pipelines), std::back_inserter(names));
    if (std::ranges::count(names, asked) == 0) {
        throw BadValue("there is no input or pipeline " + quote(asked) + suggestion(asked, names));
    }
    return {asked};
}

std::optional<process::filter::Filter> compile_filter(const Request& request, const Caller& caller,
                                                      const ipfix::Registry& registry) {
    if (trim(request.filter).empty()) {
        return std::nullopt;
    }
    return process::filter::Filter(
        request.filter, registry, [&](const std::filesystem::path& name) {
            // Errors quote the file, and so would show it to somebody who may not read it.
            if (!caller.has_our_rights()) {
                throw BadValue("only root and Weir's own user may name a file in a tap");
            }
            std::filesystem::path path = request.directory / name;
            if (std::error_code told_by_reading; std::filesystem::is_other(path, told_by_reading)) {
                throw BadValue(quote(path.string()) + " is not a regular file");
            }
            return path;
        });
}

/// JSON allows the C1 controls as they are, but a terminal would obey them.
std::string with_c1_escaped(std::string_view json) {
    std::string escaped;
    for (const char octet : json) {
        if (escaped.ends_with('\xC2') && static_cast<u8>(octet) < 0xA0) {
            escaped.pop_back();
            escaped += fmt::format("\\u{:04x}", static_cast<u8>(octet));
        } else {
            escaped += octet;
        }
    }
    return escaped;
}

/// Turns records into the text of `weir dump`.
class TapRecordPrinter {
public:
    TapRecordPrinter(const ipfix::Registry& registry, bool as_json)
        : registry_(registry), as_json_(as_json), layouts_(registry), json_(registry) {}

    /// Reads the next, and prints it if it is wanted.
    void read(Cursor& tap_records, bool is_wanted) {
        const TapRecord tap_record(tap_records, layouts_);
        if (!is_wanted) {
            return;
        }
        layout_ = tap_record.layout;
        if (as_json_) {
            json_.write_line(text_, tap_record.envelope, *layout_, tap_record.record.data());
            return;
        }
        if (!table_) {
            table_.emplace(registry_);
        }
        table_->write_row(text_, tap_record.envelope, *layout_, tap_record.record.data());
    }

    std::string take_text() {
        if (table_) {
            table_->finish(text_);
            table_.reset();
        }
        return with_c1_escaped(std::exchange(text_, {}));
    }

private:
    const ipfix::Registry& registry_;
    bool as_json_;
    ipfix::LayoutPool layouts_;
    ipfix::LayoutPtr layout_;  // kept, so that the next record of its kind joins the same table
    format::JsonWriter json_;
    std::optional<TablePrinter> table_;
    std::string text_;
};

class Tap {
public:
    Tap(runtime::Engine& engine, const Request& request, Caller& caller)
        : engine_(engine),
          request_(request),
          caller_(caller),
          compiled_(engine.generation()->compiled),
          probes_(engine, request.rate),
          allowance_(request.rate, request.rate),
          printer_(*engine.generation()->compiled->elements, request.json) {}

    void run() {
        const std::vector<std::string> places = places_to_tap(compiled_->config, request_.at);
        probes_.attach(
            places, compile_filter(request_, caller_, *engine_.generation()->compiled->elements));
        caller_.send(Frame::Kind::note,
                     fmt::format("tapping {}, at up to {} records/s", fmt::join(places, ", "),
                                 grouped(request_.rate)));
        const std::string_view cause = stream();
        probes_.detach();
        gather();
        send_records();
        caller_.send(Frame::Kind::note, fmt::format("the tap has ended{}: {} shown, {} skipped",
                                                    cause, grouped(shown_), grouped(skipped())));
    }

private:
    /// Returns why it has ended, unless the caller knows.
    std::string_view stream() {
        constexpr Millis period = 20;
        for (Millis next_report = steady_millis() + second; !has_enough();) {
            if (caller_.leaves_within(period)) {
                break;
            }
            if (caller_.is_server_stopping()) {
                return ", as Weir has stopped";
            }
            if (engine_.generation()->compiled != compiled_) {
                return ", as Weir has reloaded";
            }
            gather();
            const bool is_report_due = steady_millis() >= next_report;
            // Each table has its header, so it is worth waiting for rows.
            if (request_.json || is_report_due) {
                send_records();
            }
            if (is_report_due) {
                next_report = steady_millis() + second;
                tell_of_skipped();
            }
        }
        return "";
    }

    /// Each worker may use the whole rate, as all the matches may be on one. Here it is applied to
    /// their sum, and they take turns so that none crowds out the others.
    void gather() {
        std::vector<std::vector<u8>> taken;
        std::deque<Cursor> turns;
        for (const std::shared_ptr<Catch>& caught : probes_.catches()) {
            caught->tap_records.drain(taken.emplace_back());
            turns.emplace_back(taken.back());
        }
        std::ranges::rotate(turns, turns.begin() + static_cast<int>(shown_ % turns.size()));
        for (; !turns.empty() && !has_enough(); turns.pop_front()) {
            if (Cursor& tap_records = turns.front(); !tap_records.rest().empty()) {
                const bool is_allowed = allowance_.take(1, steady_millis()) != 0;
                printer_.read(tap_records, is_allowed);
                ++(is_allowed ? shown_ : beyond_rate_);
                turns.push_back(tap_records);
            }
        }
    }

    void send_records() {
        if (std::string text = printer_.take_text(); !text.empty()) {
            caller_.send(Frame::Kind::result, std::move(text));
        }
    }

    void tell_of_skipped() {
        const u64 total = skipped();
        if (const u64 news = total - std::exchange(told_, total); news != 0) {
            caller_.send(Frame::Kind::note,
                         fmt::format("skipped {} more matching records", grouped(news)));
        }
    }

    u64 skipped() const {
        u64 total = beyond_rate_;
        for (const std::shared_ptr<Catch>& caught : probes_.catches()) {
            total += caught->skipped.value();
        }
        return total;
    }

    bool has_enough() const { return request_.count != 0 && shown_ == request_.count; }

    runtime::Engine& engine_;
    const Request& request_;
    Caller& caller_;
    std::shared_ptr<const runtime::CompiledConfig> compiled_;
    ProbeSet probes_;
    TokenBucket allowance_;
    TapRecordPrinter printer_;
    u64 shown_ = 0;
    u64 beyond_rate_ = 0;
    u64 told_ = 0;
};

}  // namespace

void tap(runtime::Engine& engine, const Request& request, Caller& caller) {
    Tap(engine, request, caller).run();
}

}  // namespace weir::app::control
