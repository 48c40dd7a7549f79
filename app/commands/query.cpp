#include <fmt/format.h>
#include <sched.h>

#include <csignal>
#include <deque>
#include <future>
#include <numeric>

#include "app/commands/commands.hpp"
#include "app/print/report.hpp"
#include "app/query/lane.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app {
namespace query {
namespace {

u32 processor_count() {
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0
               ? static_cast<u32>(CPU_COUNT(&allowed))
               : std::max(std::thread::hardware_concurrency(), 1U);
}

class Query : Pinned {
public:
    explicit Query(const QueryOptions& options)
        : question_(options, threads_ + 1), listing_(list_files(options.paths)) {}

    /// Returns whether every file could be read whole.
    bool run() {
        plan();
        read();
        if (question_.sums && !answer_.is_abandoned()) {
            read_deferred_flows();
            print_sums();
        }
        answer_.finish();
        return answer_.is_abandoned() || report();
    }

private:
    /// Calls `work(thread, item)` for the items in their order, on so many threads at once.
    template <class Work>
    void share_out(std::size_t items, std::size_t threads, const Work& work) {
        std::atomic<std::size_t> next = 0;
        const auto take_items = [&](std::size_t thread) {
            try {
                for (std::size_t item = 0; (item = next++) < items && !answer_.is_abandoned();) {
                    work(thread, item);
                }
            } catch (...) {
                answer_.abandon();
                throw;
            }
        };
        std::vector<std::future<void>> running(std::min(threads, items));
        for (std::size_t thread = 0; thread < running.size(); ++thread) {
            running[thread] = std::async(std::launch::async, take_items, thread);
        }
        for (std::future<void>& each : running) {
            while (each.wait_for(std::chrono::milliseconds(200)) != std::future_status::ready) {
                show_progress();
            }
            answer_.hide_progress();
            each.get();
        }
    }

    void show_progress() {
        const u64 passed = passed_;
        answer_.tick(size_ == 0
                         ? "reading"
                         : fmt::format("read {:.1f} MB of {:.1f} MB ({}%)",
                                       static_cast<double>(passed) / 1e6,
                                       static_cast<double>(size_) / 1e6, 100 * passed / size_));
    }

    std::vector<Part> parts_within(const Scope& scope) {
        std::vector<std::vector<Part>> parts(listing_.files.size());
        share_out(parts.size(), threads_, [&](std::size_t /*thread*/, std::size_t file) {
            parts[file] = parts_of(listing_.files[file], scope, question_.registry);
        });
        return join(parts);
    }

    void plan() {
        parts_ = parts_within(question_.scope);
        for (const Part& part : parts_) {
            size_ += part.end - part.begin;
        }
    }

    Lane& add_lane() {
        return lanes_.emplace_back(question_, answer_, counters_, static_cast<u32>(lanes_.size()),
                                   threads_ + 1);
    }

    void read() {
        do {
            add_lane();
        } while (lanes_.size() < std::min<std::size_t>(threads_, parts_.size()));
        outcomes_.resize(parts_.size());
        share_out(parts_.size(), lanes_.size(), [this](std::size_t thread, std::size_t part) {
            outcomes_[part] = lanes_[thread].read(parts_[part], part, question_.scope,
                                                  Lane::Pass::first, passed_);
        });
        next_part_ = parts_.size();
    }

    /// The files that hold the records of deferred flows, in the order of their times.
    std::vector<std::filesystem::path> files_to_read_again(const Scope& scope) {
        const bool is_widened = scope.from != question_.scope.from;
        const std::vector<Part> parts = is_widened ? parts_within(scope) : parts_;
        std::vector<std::filesystem::path> files;
        for (std::size_t part = 0; part < parts.size(); ++part) {
            if (is_widened ? !parts[part].is_sequence : outcomes_[part].has_deferred_flows) {
                files.push_back(present_name(parts[part].paths.front()));
            }
        }
        files.erase(std::ranges::unique(files).begin(), files.end());
        sort_by_time(files);
        return files;
    }

    /// On a new lane, whose clock starts with the first file. Each file is one part, so that its
    /// sessions run through all its stretches.
    void read_deferred_flows() {
        Scope scope = question_.scope;
        scope.from = std::ranges::any_of(outcomes_, &Outcome::needs_history) ? 0 : scope.from;
        std::vector<Part> again;
        for (const std::filesystem::path& file : files_to_read_again(scope)) {
            std::error_code error;
            const u64 size = file_size(file, error);
            size_ += again.emplace_back(Part{.paths = {file}, .end = error ? 0 : size}).end;
        }
        Lane& lane = add_lane();
        share_out(again.size(), 1, [&](std::size_t /*thread*/, std::size_t item) {
            if (lane.read(again[item], next_part_++, scope, Lane::Pass::for_deferred_flows, passed_)
                    .is_damaged) {
                outcomes_.push_back(
                    {.warnings = {fmt::format(
                         "total counters may be wrong, as {} is damaged or cut short",
                         quote(again[item].paths.front().string()))},
                     .is_damaged = true});
            }
        });
    }

    void print_sums() {
        if (counters_.total({"sums"}, "early_exports") != 0) {
            throw Failure(
                "the keys to sum by do not fit into half of this machine's memory; narrow the "
                "query");
        }
        std::ranges::for_each(lanes_, &Lane::hand_over);
        lanes_.front().print_sums(next_part_);
    }

    bool report() const {
        if (listing_.files.empty()) {
            log::warning("there are no files to read");
        }
        for (const Outcome& outcome : outcomes_) {
            std::ranges::for_each(outcome.warnings, log::warning);
        }
        for (const CounterTotal& counter : counters_.totals()) {
            if (counter.info.loss && counter.value != 0) {
                log::warning(describe_loss(counter, counter.value));
            }
        }
        return listing_.is_whole && std::ranges::none_of(outcomes_, &Outcome::is_damaged);
    }

    const u32 threads_ = processor_count();
    Question question_;
    const Listing listing_;
    Answer answer_{question_};
    CounterRegistry counters_;
    std::deque<Lane> lanes_;
    std::vector<Part> parts_;
    std::vector<Outcome> outcomes_;
    std::size_t next_part_ = 0;  // of the answer
    u64 size_ = 0;               // of the parts, in stored octets
    std::atomic<u64> passed_ = 0;
};

}  // namespace
}  // namespace query

int run_query(const QueryOptions& options) {
    static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
    return query::Query(options).run() ? 0 : 1;
}

}  // namespace weir::app
