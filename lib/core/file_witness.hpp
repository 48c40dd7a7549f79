#pragma once

#include <functional>

#include "core/digest.hpp"

namespace weir {

/// While it lives, it is shown every file that its thread reads, unless a newer witness is. So a
/// reload can tell what has changed, without knowing which settings name files.
class FileWitness : Pinned {
public:
    using Visit = std::function<void(Bytes content)>;

    explicit FileWitness(Visit visit);
    /// Adds each file's content to the digest.
    explicit FileWitness(Digest& digest);
    ~FileWitness();

    static void show(Bytes content);

private:
    Visit visit_;
    FileWitness* outer_;
};

}  // namespace weir
