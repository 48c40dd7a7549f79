// Which files a query reads, and how it shares them out.
#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "app/query/scope.hpp"
#include "ipfix/registry.hpp"

namespace weir::app::query {

/// What one lane reads in one go: an IPFIX file, a stretch of one, or all captures and pipes.
struct Part {
    std::vector<std::filesystem::path> paths;
    u64 begin = 0;  // in stored octets
    u64 end = 0;
    bool is_stretch = false;
    bool is_sequence = false;  // of captures and pipes, whose sessions run on from file to file
};

struct Listing {
    std::vector<std::filesystem::path> files;
    bool is_whole = true;  // or else a warning has told why not
};

/// Each file once, and those under a folder by name. Throws `Failure` if a path does not exist.
Listing list_files(std::span<const std::string> paths);

/// The file that an archive is writing may have got its final name since it was listed.
std::filesystem::path present_name(std::filesystem::path file);

/// No part if the file lies outside the scope's times. The parts do not depend on the machine.
std::vector<Part> parts_of(std::filesystem::path file, const Scope& scope,
                           const ipfix::Registry& registry);

/// By the time of their first datagram or message. A pipe cannot tell, and comes last.
void sort_by_time(std::vector<std::filesystem::path>& files);

/// Those of all files in one row, with one sequence, in the order of time, in place of the first.
std::vector<Part> join(std::span<const std::vector<Part>> parts_of_files);

}  // namespace weir::app::query
