#include <CLI/CLI.hpp>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <functional>

#include "app/commands/commands.hpp"
#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app {
namespace {

constexpr int failed = 1;
constexpr int wrong_usage = 2;
constexpr const char* eal_footer = "Options after \"--\" go to the DPDK EAL, as in: -- -l 2-5";

/// CLI11 would wrap a negative number, and read one with a leading zero as octal.
CLI::Validator whole_number(u64 least, u64 most) {
    return {[=](std::string& text) -> std::string {
                const std::optional<u64> number = parse_unsigned(text);
                if (!number || *number < least || *number > most) {
                    return quote(text) + " is not a whole number from " + std::to_string(least) +
                           " to " + std::to_string(most);
                }
                text = std::to_string(*number);
                return {};
            },
            ""};
}

class CommandLine {
public:
    CommandLine() {
        app_.set_version_flag("--version", "weir " WEIR_VERSION);
        app_.require_subcommand(1);
        declare_run();
        declare_check();
        declare_doctor();
        declare_dump();
        declare_query();
        declare_gen();
        declare_bench();
        declare_ctl();
        declare_resend();
    }

    int execute(std::vector<std::string> words) {
        const auto dashes = std::ranges::find(words, "--");
        if (dashes != words.end() &&
            (words[0] == "run" || words[0] == "bench" || words[0] == "doctor")) {
            run_.eal.assign(dashes + 1, words.end());
            bench_.eal = doctor_.eal = run_.eal;
            words.erase(dashes, words.end());
        }
        try {
            suggest_command(words);
            std::ranges::reverse(words);
            app_.parse(words);
        } catch (const CLI::ParseError& error) {
            return app_.exit(error) == 0 ? 0 : wrong_usage;
        }
        return chosen_();
    }

private:
    void suggest_command(const std::vector<std::string>& words) const {
        if (!words.empty() && !words[0].starts_with('-') &&
            std::ranges::count(names_, words[0]) == 0) {
            throw ConfigError("unknown command " + quote(words[0]) + suggestion(words[0], names_) +
                              "\n  'weir --help' lists the commands.");
        }
    }

    template <class Options>
    CLI::App& declare(const char* name, const char* purpose, int (*command)(const Options&),
                      const Options& options) {
        names_.emplace_back(name);
        CLI::App& declared = *app_.add_subcommand(name, purpose);
        declared.set_version_flag("--version", "weir " WEIR_VERSION);
        declared.callback([this, command, &options] {
            chosen_ = [command, &options] { return command(options); };
        });
        return declared;
    }

    void declare_run() {
        CLI::App& command =
            declare("run", "Mediate until SIGTERM, or until all input files end", run, run_);
        command.add_option("CONFIG", run_.config, "Configuration file")->required();
        command.add_option("--stats", run_.stats, "At the end, write all counters here as JSON")
            ->type_name("FILE");
        command.add_flag("--takeover", run_.takeover,
                         "Replace the instance at the same control socket, without a loss");
        command.footer(eal_footer);
    }

    void declare_resend() {
        CLI::App& command =
            declare("resend", "Send on the spool of an output that is gone", resend, resend_);
        command.add_option("SPOOL", resend_.spool, "Its folder, in state_dir/spool")->required();
        command.add_option("URL", resend_.url, "A collector on TCP or SCTP, or a Kafka topic")
            ->required();
        command.add_option("--format", resend_.format, "The format to send in; by default ipfix")
            ->type_name("FORMAT")
            ->check(CLI::IsMember({"ipfix", "json", "csv"}));
    }

    void declare_check() {
        declare("check", "Validate a configuration, and print its pipeline graph", check, check_)
            .add_option("CONFIG", check_.config, "Configuration file")
            ->required();
    }

    void declare_doctor() {
        CLI::App& command =
            declare("doctor", "Check this machine against a configuration, and print fixes", doctor,
                    doctor_);
        command.add_option("CONFIG", doctor_.config, "Configuration file; without one, a survey");
        command.add_flag("--json", doctor_.json, "Print the findings as JSON");
        command.add_option("--root", doctor_.root, "Read copies of /sys and /proc under here")
            ->type_name("DIRECTORY");
        command.footer(eal_footer);
    }

    void declare_dump() {
        CLI::App& command =
            declare("dump", "Print the records of captures or IPFIX files", dump, dump_);
        command.add_option("FILE", dump_.files, "pcap, pcapng or IPFIX files")->required();
        command
            .add_option("--elements", dump_.elements, "A CSV file that names enterprise elements")
            ->type_name("FILE")
            ->allow_extra_args(false);
        command.add_flag("--table", dump_.table, "As tables, instead of JSON Lines");
    }

    void declare_query() {
        CLI::App& command = declare("query", "List or sum the flows of files and archive folders",
                                    run_query, query_);
        const auto option = [&](const char* name, auto& value, const char* type, const char* help) {
            return command.add_option(name, value, help)->type_name(type)->allow_extra_args(false);
        };
        command.add_option("PATH", query_.paths, "Captures, IPFIX files, or folders of them")
            ->required();
        option("--filter", query_.filter, "FILTER",
               "Only the flows that match, as in a select step");
        option("--from", query_.from, "TIME", "From this time on, such as 2026-01-31T12:00:00Z");
        option("--to", query_.to, "TIME", "Until before this time");
        CLI::Option* columns = option("--columns", query_.columns, "FIELDS", "The fields to list");
        CLI::Option* by = option("--by", query_.by, "FIELDS", "Sum by these keys, largest first");
        by->excludes(columns);
        option("--sum", query_.sum, "FIELDS", "What to sum; by default bytes,packets,flows")
            ->excludes(columns);
        option("--top", query_.top, "N", "Only the largest keys")
            ->transform(whole_number(1, ~u64{0}))
            ->needs(by);
        option("--format", query_.format, "FORMAT", "The format of the answer; by default a table")
            ->check(CLI::IsMember({"table", "csv", "json"}));
        option("--elements", query_.elements, "FILE", "A CSV file that names enterprise elements");
        command.footer("Example: weir query /srv/flows --filter 'port == 53' --by src --top 10");
    }

    void declare_gen() {
        CLI::App& command =
            declare("gen", "Make synthetic flow export, and print its totals", gen, gen_);
        const auto number = [&](const char* name, auto& value, const char* help, u64 least,
                                u64 most) {
            return command.add_option(name, value, help)
                ->transform(whole_number(least, most))
                ->type_name("N")
                ->capture_default_str();
        };
        CLI::Option* output = command.add_option("-o,--output", gen_.output,
                                                 "Write a pcap, as Pktgen-DPDK replays it");
        output->type_name("FILE");
        CLI::Option* send = command.add_option("--send", gen_.send, "Send it over UDP instead");
        send->type_name("ADDRESS:PORT")->excludes(output);
        number("--records", gen_.records, "Flow records in all", 1, u64{1} << 40);
        number("--exporters", gen_.exporters, "Routers that they come from", 1, 65000);
        number("--seed", gen_.seed, "The same seed and start give the same traffic", 0, ~u64{0});
        number("--start", gen_.start, "UNIX time of the flows' minute; 0 for the last", 0,
               0xFFFF0000);
        number("--rate", gen_.rate, "Records a second when sending", 1, 1'000'000'000)->needs(send);
        command.add_flag("--hosts", gen_.hosts, "Give each record an httpRequestHost");
        command.add_option("--destination", gen_.destination, "Where the pcap's datagrams go")
            ->type_name("ADDRESS:PORT")
            ->capture_default_str()
            ->needs(output);
        command.add_option("--destination-mac", gen_.destination_mac, "Where its frames go")
            ->type_name("MAC")
            ->capture_default_str()
            ->needs(output);
    }

    void declare_bench() {
        CLI::App& command =
            declare("bench", "Time the workers on a capture, with in-memory ports", bench, bench_);
        command.add_option("CONFIG", bench_.config, "Configuration file with ports")->required();
        command.add_option("CAPTURE", bench_.capture, "Ethernet frames to its inputs")->required();
        CLI::Option* seconds =
            command.add_option("--seconds", bench_.seconds, "How long to measure, after a warm-up");
        seconds->check(CLI::Range(0.01, 86400.0))->capture_default_str();
        command
            .add_option("--passes", bench_.passes, "Measure this many passes, without a warm-up")
            ->transform(whole_number(1, 1'000'000))
            ->type_name("N")
            ->excludes(seconds);
        command
            .add_option("--write", bench_.write, "Save the frames that leave, which slows it down")
            ->type_name("PCAP");
        command
            .add_option("--reload", bench_.reload, "Go over to this configuration after the timing")
            ->type_name("FILE")
            ->excludes("--passes");
        command.add_flag("--gaps", bench_.gaps,
                         "Find the longest wait of an RX queue, which slows it down");
        command.add_flag("--json", bench_.json, "Print the result and all counters as JSON");
        command.footer(eal_footer);
    }

    void declare_ctl() {
        CLI::App& command = declare("ctl", "Ask a running instance", ctl, ctl_);
        command.require_subcommand(1);
        control::Request& request = ctl_.request;
        const auto add_common_options = [&](CLI::App& to) {
            CLI::Option* socket =
                to.add_option("--socket", ctl_.socket, "Ask the instance at this control socket");
            to.add_option("--config", ctl_.config, "Ask the instance that runs this configuration")
                ->type_name("FILE")
                ->excludes(socket->type_name("PATH"));
            to.add_flag("--json", request.json, "Print JSON instead of tables");
        };
        const auto ask = [&](const char* name, const char* purpose) -> CLI::App& {
            CLI::App& question = *command.add_subcommand(name, purpose);
            question.callback([&request, name] { request.command = name; });
            add_common_options(question);
            return question;
        };
        add_common_options(command);
        ask("stats", "Print the counters, and every loss");
        for (CLI::App* list : {&ask("exporters", "List the exporters' sessions"),
                               &ask("templates", "List the templates of each session")}) {
            list->add_option("ADDRESS", request.exporter, "Only of this exporter, or this prefix");
        }
        CLI::App& routes = ask("routes", "List the routers that give routes, and their peers");
        CLI::Option* address = routes.add_option("ADDRESS", request.address,
                                                 "Instead, each router's route to this address");
        routes
            .add_option("--exporter", request.exporter,
                        "Only the route that a flow of this exporter would get")
            ->type_name("ADDRESS")
            ->needs(address);
        routes
            .add_option("--rd", request.distinguisher, "In the VPN with this route distinguisher")
            ->type_name("RD")
            ->needs(address);
        ask("reload", "Read the configuration again, and tell whether it was taken");
        ask("standby", "Stop sending, but keep receiving and processing");
        ask("activate", "Leave standby, and send again");
        ask("upgrade", "Start the installed program, and have it take over");
        CLI::App& tap = ask("tap", "Print a rate-limited copy of the records that match a filter");
        tap.add_option("FILTER", request.filter, "As in a select step; without one, all match");
        tap.add_option("--at", request.at,
                       "An input, or a pipeline's exit; the default is all inputs")
            ->type_name("NAME");
        tap.add_option("--rate", request.rate, "At most this many records a second")
            ->transform(whole_number(1, control::highest_tap_rate))
            ->type_name("N")
            ->capture_default_str();
        tap.add_option("--count", request.count, "End after this many records")
            ->transform(whole_number(1, ~u64{0}))
            ->type_name("N");
    }

    CLI::App app_{"Weir selects, aggregates and re-exports flow records: an IPFIX Mediator.",
                  "weir"};
    std::vector<std::string_view> names_;
    std::function<int()> chosen_;
    RunOptions run_;
    CheckOptions check_;
    DoctorOptions doctor_;
    DumpOptions dump_;
    QueryOptions query_;
    GenOptions gen_;
    BenchOptions bench_;
    CtlOptions ctl_;
    ResendOptions resend_;
};

}  // namespace

void print(std::string_view text) {
    if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() ||
        std::fflush(stdout) != 0) {
        throw Failure("cannot write to stdout: " + error_text(errno));
    }
}

}  // namespace weir::app

int main(int argc, char** argv) {
    using weir::log::Level;
    int status = weir::app::failed;
    try {
        status = weir::app::CommandLine().execute({argv + 1, argv + argc});
    } catch (const weir::ConfigError& error) {
        weir::log::always(Level::error, error.what());
        status = weir::app::wrong_usage;
    } catch (const std::bad_alloc&) {
        weir::log::always(Level::error, "out of memory");
    } catch (const std::exception& error) {
        weir::log::always(Level::error, error.what());
    }
    weir::log::flush();
    return status;
}
