#include "drivers/dpdk/kernel_interface.hpp"

#include <fmt/format.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <pcap/pcap.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/text.hpp"
#include "net/frame_builder.hpp"

namespace weir::drivers::dpdk {
namespace {

ifreq request_about(const std::string& name) {
    ifreq request{};
    name.copy(std::begin(request.ifr_name), IFNAMSIZ - 1);
    return request;
}

}  // namespace

u32 interface_mtu(const std::string& name) {
    const Descriptor socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    ifreq request = request_about(name);
    return ioctl(socket.get(), SIOCGIFMTU, &request) == 0 ? static_cast<u32>(request.ifr_mtu) : 0;
}

KernelInterface::KernelInterface(std::string name)
    : name_(std::move(name)),
      socket_(::socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)),
      capture_(nullptr, pcap_close) {
    if (!socket_.is_open()) {
        fail("open a raw socket", error_text(errno));
    }
}

void KernelInterface::accept(const net::Mac& mac) {
    packet_mreq membership{
        .mr_ifindex = static_cast<int>(if_nametoindex(name_.c_str())),
        .mr_type = static_cast<u16>(mac.is_group() ? PACKET_MR_MULTICAST : PACKET_MR_UNICAST),
        .mr_alen = static_cast<u16>(mac.octets.size())};
    std::ranges::copy(mac.octets, std::begin(membership.mr_address));
    if (setsockopt(socket_.get(), SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership,
                   sizeof membership) != 0) {
        fail("receive frames to " + mac.text(), error_text(errno));
    }
}

void KernelInterface::accept_all() {
    const packet_mreq membership{.mr_ifindex = static_cast<int>(if_nametoindex(name_.c_str())),
                                 .mr_type = PACKET_MR_PROMISC};
    if (setsockopt(socket_.get(), SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership,
                   sizeof membership) != 0) {
        fail("receive the frames of VLANs", error_text(errno));
    }
}

/// The kernel filters without VLAN tags, and libpcap puts them back.
void KernelInterface::overhear(u16 mtu) {
    constexpr const char* wanted = "arp or icmp6 or (ip6 multicast and ip6 proto 0)";
    constexpr std::string_view action = "listen for neighbours";
    std::array<char, PCAP_ERRBUF_SIZE> cause{};
    capture_.reset(pcap_create(name_.c_str(), cause.data()));
    if (capture_ == nullptr) {
        fail(action, cause.data());
    }
    pcap* const capture = capture_.get();
    pcap_set_snaplen(capture, net::FrameBuilder::largest_link_header + mtu);
    pcap_set_immediate_mode(capture, 1);
    bpf_program filter{};
    const bool works = pcap_activate(capture) >= 0 && pcap_setdirection(capture, PCAP_D_IN) == 0 &&
                       pcap_compile(capture, &filter, wanted, 1, PCAP_NETMASK_UNKNOWN) == 0 &&
                       pcap_setfilter(capture, &filter) == 0 &&
                       pcap_setnonblock(capture, 1, cause.data()) == 0;
    pcap_freecode(&filter);
    if (!works) {
        fail(action, pcap_geterr(capture));
    }
}

int KernelInterface::overheard_descriptor() const {
    return capture_ == nullptr ? -1 : pcap_get_selectable_fd(capture_.get());
}

void KernelInterface::take_overheard(const std::function<void(Bytes)>& visit) {
    constexpr unsigned most = 1024;
    pcap_pkthdr* header = nullptr;
    const u8* octets = nullptr;
    for (unsigned count = 0;
         capture_ != nullptr && count < most && pcap_next_ex(capture_.get(), &header, &octets) == 1;
         ++count) {
        visit({octets, header->caplen});
    }
}

/// The flags lag up to a second behind the driver, which is therefore asked first.
bool KernelInterface::has_carrier() const {
    ifreq request = request_about(name_);
    ethtool_value link{.cmd = ETHTOOL_GLINK};
    request.ifr_data = reinterpret_cast<char*>(&link);
    if (ioctl(socket_.get(), SIOCETHTOOL, &request) == 0) {
        return link.data != 0;
    }
    return ioctl(socket_.get(), SIOCGIFFLAGS, &request) == 0 &&
           (request.ifr_flags & IFF_RUNNING) != 0;
}

void KernelInterface::fail(std::string_view action, std::string_view cause) const {
    throw Failure(fmt::format("cannot {} on the interface {}: {}", action, quote(name_), cause));
}

}  // namespace weir::drivers::dpdk
