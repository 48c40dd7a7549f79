// Preloaded into Weir, this makes a disk and a name server hang for as long as the file $HANG
// exists: writes to files under a folder named "hanging", and lookups of names that start with
// "hanging".
#include <dlfcn.h>
#include <netdb.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <string_view>

namespace {

void hang() {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment
    while (access(getenv("HANG"), F_OK) == 0) {
        usleep(20'000);
    }
}

void hang_on(int descriptor) {
    std::array<char, 64> link{};
    std::array<char, 4096> path{};
    if (std::snprintf(link.data(), link.size(), "/proc/self/fd/%d", descriptor) > 0 &&
        readlink(link.data(), path.data(), path.size() - 1) > 0 &&
        std::string_view(path.data()).find("/hanging/") != std::string_view::npos) {
        hang();
    }
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved
extern "C" ssize_t write(int descriptor, const void* octets, size_t size) {
    hang_on(descriptor);
    return syscall(SYS_write, descriptor, octets, size);
}

extern "C" ssize_t writev(int descriptor, const iovec* vectors, int count) {
    hang_on(descriptor);
    return syscall(SYS_writev, descriptor, vectors, count);
}

extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* hints,
                           addrinfo** found) {
    if (std::string_view(name).starts_with("hanging")) {
        hang();
        return EAI_AGAIN;
    }
    return reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"))(name, service,
                                                                                     hints, found);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
