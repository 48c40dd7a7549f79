#include "core/pages.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <new>

namespace weir {
namespace {

constexpr std::align_val_t alignment{cache_line};

void* allocate_small(std::size_t size) {
    return std::memset(operator new(size, alignment), 0, size);
}

/// Maps a huge page more than it needs and trims both ends, as only aligned pages can be huge.
void* allocate_large(std::size_t size) {
    const auto page = static_cast<std::size_t>(getpagesize());
    size = (size + page - 1) / page * page;
    std::size_t room = size + Pages::huge_page;
    void* const mapped =
        mmap(nullptr, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) {
        throw std::bad_alloc();
    }
    void* aligned = mapped;
    std::align(Pages::huge_page, size, aligned, room);
    if (aligned != mapped) {
        munmap(mapped, size + Pages::huge_page - room);
    }
    munmap(static_cast<u8*>(aligned) + size, room - size);
    madvise(aligned, size, MADV_HUGEPAGE);
    return aligned;
}

}  // namespace

Pages::Pages(std::size_t size) : memory_(allocate(size), Release{size}) {}

void* Pages::allocate(std::size_t size) {
    return size < huge_page ? allocate_small(size) : allocate_large(size);
}

void Pages::release(void* memory, std::size_t size) {
    if (size < huge_page) {
        operator delete(memory, alignment);
    } else {
        munmap(memory, size);
    }
}

}  // namespace weir
