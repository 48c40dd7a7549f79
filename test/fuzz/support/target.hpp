// What a fuzz target is, for libFuzzer and for the unit tests alike.
#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir::fuzz {

using Octets = std::vector<u8>;

struct Target {
    std::string_view name;
    /// Throws if a property fails. Returns whether Weir accepted any of the input, as it must of
    /// each seed.
    bool (*run)(Bytes input);
    std::vector<Octets> seeds;
    std::vector<std::string> words;  // for the mutator to put in
    unsigned rounds = 0;             // of mutation in the unit tests
};

std::vector<Target> all_targets();

/// One for each file of `targets`.
Target bmp_target();
Target config_target();
Target csv_table_target();
Target element_file_target();
Target filter_target();
Target flow_file_target();
Target frame_target();
Target host_target();
Target ipfix_target();
Target list_file_target();
Target mrt_target();
Target netflow_target();
Target packet_header_target();
Target pipeline_target();
Target reassembly_target();
Target sflow_target();
Target spool_target();
Target state_target();

inline void require(bool holds, std::string_view property) {
    if (!holds) {
        throw std::logic_error("property failed: " + std::string(property));
    }
}

void require_equal(u64 one, u64 other, std::string_view property);

/// Parts are divided by a mark, as lengths would not survive most mutations.
inline constexpr std::string_view part_mark = "\n--\n";

/// Each has memory of its own, so that a sanitizer sees a read past its end. There is always one.
std::vector<Octets> parts_of(Bytes input);
Octets of_parts(const std::vector<Octets>& parts);

std::vector<Octets> of_texts(const std::vector<std::string>& texts);
/// The words of a text that has a space between each two.
std::vector<std::string> words_of(std::string_view text);

/// Writes to a folder that is this process's own, and returns the path.
std::filesystem::path write_scratch(const std::filesystem::path& name, Bytes content);

/// The text with a byte-order mark and CRLF, or as it is unless it is plain ASCII.
Octets as_windows_saves(Bytes text);

/// A refusal must be safe to show on a terminal.
void check_refusal(const std::exception& refusal);

}  // namespace weir::fuzz
