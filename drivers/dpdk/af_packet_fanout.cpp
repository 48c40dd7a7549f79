// DPDK's af_packet driver has the kernel put IPv4 fragments together, and then cuts the result to
// the size of one frame. No device argument changes that, so the program takes the driver's call of
// setsockopt, and leaves the flag out. Weir puts the fragments together itself.
#include <netpacket/packet.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's names are reserved
extern "C" [[gnu::visibility("default")]] int setsockopt(int socket, int level, int name,
                                                         const void* value,
                                                         socklen_t size) noexcept {
    constexpr std::uint32_t defragment = 0x8000U << 16;  // PACKET_FANOUT_FLAG_DEFRAG
    std::uint32_t fanout = 0;
    if (level == SOL_PACKET && name == PACKET_FANOUT && size == sizeof fanout) {
        std::memcpy(&fanout, value, sizeof fanout);
        fanout &= ~defragment;
        value = &fanout;
    }
    return static_cast<int>(syscall(SYS_setsockopt, socket, level, name, value, size));
}
