#pragma once

#include <filesystem>
#include <utility>

#include "config/config.hpp"
#include "core/descriptor.hpp"
#include "core/gather.hpp"

namespace weir::drivers::file {

/// The file that an output is writing. It only ever holds whole frames.
class OutputFile {
public:
    static constexpr const char* unfinished_suffix = ".part";

    /// What becomes of a file that is there already.
    enum class Existing : u8 { replace, set_aside };

    /// The one file of an output. Throws `Failure`.
    static OutputFile open(const std::filesystem::path& name, Existing existing);

    /// Throws `Failure`.
    static OutputFile standard_output();
    /// Whether any output has had it, so that nothing else may be written there.
    static bool has_taken_standard_output();

    /// A file of an archive, for this time. Throws `Failure`.
    static OutputFile begin(const config::Output& output, Millis time);

    /// A file of an archive that was never finished, cut back to this size. Throws `Failure`.
    static OutputFile take_up(const std::filesystem::path& path, Descriptor file, u64 size);

    /// The directory that all of an archive is under. Throws `Failure` unless files can be made
    /// there.
    static std::filesystem::path check_archive(const config::Output& output);

    /// Takes what it has written off `rest`: all or nothing on a disk, and else as much as goes
    /// without waiting. Throws `Failure`.
    void append(Gather& rest);

    /// A file of an archive gets its name, or is removed if it is empty. Throws `Failure`.
    void finish();

    int descriptor() const { return file_.get(); }
    bool is_on_disk() const { return is_on_disk_; }
    bool is_empty() const { return size_ == 0; }

private:
    OutputFile(std::filesystem::path path, Descriptor file)
        : path_(std::move(path)), file_(std::move(file)) {}

    [[noreturn]] void fail() const;

    std::filesystem::path path_;
    std::filesystem::path final_path_;  // if it is written under another
    Descriptor file_;
    bool is_on_disk_ = true;
    u64 start_ = 0;  // what lies before it is not Weir's
    u64 size_ = 0;
    int lasting_error_ = 0;  // a pipe or device cannot be cut back, and so takes no more
};

}  // namespace weir::drivers::file
