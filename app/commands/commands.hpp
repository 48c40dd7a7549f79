// The commands. Each returns its exit status, or throws `ConfigError` or `Failure`.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "app/control/protocol.hpp"
#include "core/types.hpp"

namespace weir::app {

struct RunOptions {
    std::string config;
    std::string stats;
    bool takeover = false;
    std::vector<std::string> eal;
};
int run(const RunOptions& options);

struct ResendOptions {
    std::string spool;
    std::string url;
    std::string format = "ipfix";
};
int resend(const ResendOptions& options);

struct CheckOptions {
    std::string config;
};
int check(const CheckOptions& options);

struct DoctorOptions {
    std::string config;  // empty for a look at the machine alone
    std::string root = "/";
    bool json = false;
    std::vector<std::string> eal;
};
int doctor(const DoctorOptions& options);

struct DumpOptions {
    std::vector<std::string> files;
    std::vector<std::string> elements;
    bool table = false;
};
int dump(const DumpOptions& options);

struct QueryOptions {
    std::vector<std::string> paths;
    std::optional<std::string> filter;
    std::optional<std::string> from;
    std::optional<std::string> to;
    std::vector<std::string> columns;  // each of these holds names between commas
    std::vector<std::string> by;
    std::vector<std::string> sum;
    u64 top = 0;  // 0 for all
    std::string format = "table";
    std::vector<std::string> elements;
};
int run_query(const QueryOptions& options);

struct GenOptions {
    std::string output;
    std::string send;
    std::string destination = "192.0.2.100:4739";
    std::string destination_mac = "02:00:00:00:00:64";
    u64 records = 100'000;
    u32 exporters = 16;
    u64 seed = 1;
    u64 start = 0;  // 0 for the last whole minute
    u64 rate = 100'000;
    bool hosts = false;
};
int gen(const GenOptions& options);

struct BenchOptions {
    std::string config;
    std::string capture;
    std::string write;
    std::string reload;
    double seconds = 5;
    u64 passes = 0;
    bool gaps = false;
    bool json = false;
    std::vector<std::string> eal;
};
int bench(const BenchOptions& options);

struct CtlOptions {
    std::string socket;
    std::string config;
    control::Request request;
};
int ctl(const CtlOptions& options);

/// Writes a result to stdout. Throws `Failure`.
void print(std::string_view text);

}  // namespace weir::app
