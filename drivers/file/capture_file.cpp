#include "drivers/file/capture_file.hpp"

#include <fmt/format.h>
#include <pcap/pcap.h>

#include <array>
#include <cerrno>
#include <tuple>

#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::drivers::file {
namespace {

std::optional<net::Link> link_of(int type) {
    switch (type) {
    case DLT_EN10MB:
        return net::Link::ethernet;
    case DLT_RAW:
    case DLT_IPV4:
    case DLT_IPV6:
        return net::Link::raw_ip;
    case DLT_LINUX_SLL:
        return net::Link::linux_cooked;
    case DLT_LINUX_SLL2:
        return net::Link::linux_cooked2;
    case DLT_NULL:
    case DLT_LOOP:
        return net::Link::loopback;
    default:
        return std::nullopt;
    }
}

}  // namespace

void CloseStream::operator()(std::FILE* stream) const {
    static_cast<void>(std::fclose(stream));
}

Stream open_for_reading(const std::filesystem::path& path) {
    Stream stream(std::fopen(path.c_str(), "rbe"));
    if (!stream || is_directory(path)) {
        throw Failure(fmt::format("cannot read {}: {}", quote(path.string()),
                                  error_text(stream ? EISDIR : errno)));
    }
    return stream;
}

CaptureReader::CaptureReader(Stream stream, const std::filesystem::path& path)
    : handle_(nullptr, pcap_close) {
    std::array<char, PCAP_ERRBUF_SIZE> error{};
    handle_.reset(pcap_fopen_offline(stream.get(), error.data()));
    if (!handle_) {
        throw Failure(fmt::format("{} is not a pcap, pcapng or IPFIX file: {}",
                                  quote(path.string()), printable(error.data())));
    }
    std::ignore = stream.release();  // libpcap closes it
    const std::optional<net::Link> link = link_of(pcap_datalink(handle_.get()));
    if (!link) {
        throw Failure(
            fmt::format("{} holds {} frames; Weir reads Ethernet, raw IP, loopback and "
                        "Linux cooked captures",
                        quote(path.string()),
                        pcap_datalink_val_to_description_or_dlt(pcap_datalink(handle_.get()))));
    }
    link_ = *link;
}

std::optional<CaptureReader::Frame> CaptureReader::next() {
    pcap_pkthdr* header = nullptr;
    const u8* octets = nullptr;
    const int result = pcap_next_ex(handle_.get(), &header, &octets);
    if (result != 1) {
        damage_ = result == PCAP_ERROR ? printable(pcap_geterr(handle_.get())) : "";
        return std::nullopt;
    }
    // libpcap takes the seconds of a pcap file as signed, which ends in 2038.
    const Millis seconds = static_cast<u32>(header->ts.tv_sec);
    return Frame{.octets = {octets, header->caplen},
                 .time = (seconds * second) + (static_cast<u32>(header->ts.tv_usec) / 1000),
                 .is_cut = header->caplen < header->len};
}

CaptureWriter::CaptureWriter(const std::filesystem::path& path)
    : path_(path),
      handle_(pcap_open_dead(DLT_EN10MB, 262144), pcap_close),
      dumper_(pcap_dump_open(handle_.get(), path.c_str()), pcap_dump_close) {
    if (!dumper_) {
        throw Failure("cannot write " + printable(pcap_geterr(handle_.get())));
    }
}

void CaptureWriter::write(Bytes frame, Millis time) {
    const auto size = static_cast<u32>(frame.size());
    const pcap_pkthdr header{.ts = {.tv_sec = static_cast<time_t>(time / second),
                                    .tv_usec = static_cast<suseconds_t>(time % second * 1000)},
                             .caplen = size,
                             .len = size};
    pcap_dump(reinterpret_cast<u8*>(dumper_.get()), &header, frame.data());
}

void CaptureWriter::finish() {
    if (pcap_dump_flush(dumper_.get()) != 0 || std::ferror(pcap_dump_file(dumper_.get())) != 0) {
        throw Failure(fmt::format("cannot write {}: {}", quote(path_.string()), error_text(errno)));
    }
}

}  // namespace weir::drivers::file
