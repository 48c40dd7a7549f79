#include "core/file_witness.hpp"

#include <utility>

namespace weir {
namespace {
thread_local FileWitness* innermost_witness = nullptr;
}  // namespace

FileWitness::FileWitness(Visit visit)
    : visit_(std::move(visit)), outer_(std::exchange(innermost_witness, this)) {}

FileWitness::FileWitness(Digest& digest)
    : FileWitness([&digest](Bytes content) { digest.add(content); }) {}

FileWitness::~FileWitness() {
    innermost_witness = outer_;
}

void FileWitness::show(Bytes content) {
    if (innermost_witness != nullptr) {
        innermost_witness->visit_(content);
    }
}

}  // namespace weir
