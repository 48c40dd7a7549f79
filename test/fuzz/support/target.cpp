#include "test/fuzz/support/target.hpp"

#include <algorithm>
#include <cstdlib>
#include <fstream>

#include "core/endian.hpp"
#include "core/text.hpp"

namespace weir::fuzz {
namespace {

class ScratchFolder : Pinned {
public:
    ScratchFolder() {
        std::string name = std::filesystem::temp_directory_path() / "weir-fuzz-XXXXXX";
        require(mkdtemp(name.data()) != nullptr, "there is a scratch folder");
        path = name;
    }
    ~ScratchFolder() {
        std::error_code ignored;
        remove_all(path, ignored);
    }

    std::filesystem::path path;
};

}  // namespace

std::vector<Target> all_targets() {
    return {pipeline_target(),      ipfix_target(),     netflow_target(),    sflow_target(),
            packet_header_target(), frame_target(),     reassembly_target(), host_target(),
            filter_target(),        list_file_target(), csv_table_target(),  element_file_target(),
            config_target(),        state_target(),     spool_target(),      flow_file_target(),
            bmp_target(),           mrt_target()};
}

void require_equal(u64 one, u64 other, std::string_view property) {
    if (one != other) {
        require(false, std::string(property) + ": " + std::to_string(one) + " is not " +
                           std::to_string(other));
    }
}

std::vector<Octets> parts_of(Bytes input) {
    std::vector<Octets> parts;
    for (;;) {
        const Bytes part = input.first(std::min(as_text(input).find(part_mark), input.size()));
        parts.emplace_back(part.begin(), part.end());
        if (part.size() == input.size()) {
            return parts;
        }
        input = input.subspan(part.size() + part_mark.size());
    }
}

Octets of_parts(const std::vector<Octets>& parts) {
    Octets input;
    for (const Octets& part : parts) {
        append_bytes(input, as_bytes(&part == parts.data() ? "" : part_mark));
        append_bytes(input, part);
    }
    return input;
}

std::vector<Octets> of_texts(const std::vector<std::string>& texts) {
    std::vector<Octets> all;
    all.reserve(texts.size());
    for (const std::string& text : texts) {
        all.emplace_back(text.begin(), text.end());
    }
    return all;
}

std::vector<std::string> words_of(std::string_view text) {
    const std::vector<std::string_view> words = split(text, ' ');
    return {words.begin(), words.end()};
}

std::filesystem::path write_scratch(const std::filesystem::path& name, Bytes content) {
    static const ScratchFolder folder;
    const std::filesystem::path path = folder.path / name;
    create_directories(path.parent_path());
    remove(path);  // or ext4 would write each version to the disk
    require(static_cast<bool>(std::ofstream(path) << as_text(content) << std::flush),
            "a scratch file can be written");
    return path;
}

Octets as_windows_saves(Bytes text) {
    Octets saved{0xEF, 0xBB, 0xBF};
    for (const u8 letter : text) {
        if (letter == 0 || letter == '\r' || letter >= 0x80) {
            return {text.begin(), text.end()};
        }
        if (letter == '\n') {
            saved.push_back('\r');
        }
        saved.push_back(letter);
    }
    return saved;
}

void check_refusal(const std::exception& refusal) {
    const std::vector<std::string_view> lines = split(refusal.what(), '\n');
    require(*refusal.what() != 0, "a refusal gives its cause");
    for (const std::string_view line : lines) {
        require(printable(line) == line, "a refusal is printable: " + printable(refusal.what()));
    }
}

}  // namespace weir::fuzz
