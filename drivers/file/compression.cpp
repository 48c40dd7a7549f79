#include "drivers/file/compression.hpp"

#include <bzlib.h>
#include <zlib.h>
#include <zstd.h>

#include <string_view>

namespace weir::drivers::file {
namespace {

using config::Compression;

constexpr int gzip_window = 15 + 16;

char* as_chars(const u8* octets) {
    return const_cast<char*>(reinterpret_cast<const char*>(octets));
}

void require_memory(bool succeeded) {
    if (!succeeded) {
        throw std::bad_alloc();
    }
}

class Zstd final : public Decompressor {
public:
    Zstd() { require_memory(context_ != nullptr); }
    ~Zstd() override { ZSTD_freeDCtx(context_); }

    bool advance(Bytes& in, std::span<u8>& out) override {
        ZSTD_inBuffer from{.src = in.data(), .size = in.size(), .pos = 0};
        ZSTD_outBuffer to{.dst = out.data(), .size = out.size(), .pos = 0};
        const std::size_t result = ZSTD_decompressStream(context_, &to, &from);
        in = in.subspan(from.pos);
        out = out.subspan(to.pos);
        is_between_frames = result == 0 || (is_between_frames && from.pos == 0);
        return ZSTD_isError(result) == 0;
    }

private:
    ZSTD_DCtx* context_ = ZSTD_createDCtx();
};

class Gzip final : public Decompressor {
public:
    Gzip() { require_memory(inflateInit2(&stream_, gzip_window) == Z_OK); }
    ~Gzip() override { inflateEnd(&stream_); }

    bool advance(Bytes& in, std::span<u8>& out) override {
        stream_.next_in = const_cast<u8*>(in.data());
        stream_.avail_in = static_cast<unsigned>(in.size());
        stream_.next_out = out.data();
        stream_.avail_out = static_cast<unsigned>(out.size());
        const int result = inflate(&stream_, Z_NO_FLUSH);
        is_between_frames = result == Z_STREAM_END || (is_between_frames && in.empty());
        in = in.last(stream_.avail_in);
        out = out.last(stream_.avail_out);
        return result == Z_STREAM_END ? inflateReset(&stream_) == Z_OK
                                      : result == Z_OK || result == Z_BUF_ERROR;
    }

private:
    z_stream stream_{};
};

class Bzip2 final : public Decompressor {
public:
    Bzip2() { start(); }
    ~Bzip2() override { BZ2_bzDecompressEnd(&stream_); }

    bool advance(Bytes& in, std::span<u8>& out) override {
        stream_.next_in = as_chars(in.data());
        stream_.avail_in = static_cast<unsigned>(in.size());
        stream_.next_out = as_chars(out.data());
        stream_.avail_out = static_cast<unsigned>(out.size());
        const int result = BZ2_bzDecompress(&stream_);
        is_between_frames = result == BZ_STREAM_END || (is_between_frames && in.empty());
        in = in.last(stream_.avail_in);
        out = out.last(stream_.avail_out);
        if (result == BZ_STREAM_END) {
            BZ2_bzDecompressEnd(&stream_);
            start();
        }
        return result == BZ_OK || result == BZ_STREAM_END;
    }

private:
    void start() { require_memory(BZ2_bzDecompressInit(&(stream_ = {}), 0, 0) == BZ_OK); }

    bz_stream stream_{};
};

std::size_t compress_zstd_at(int level, Bytes octets, std::span<u8> room) {
    // Its tables take long to make, and there are far fewer threads than there may be outputs.
    thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(
        ZSTD_createCCtx(), ZSTD_freeCCtx);
    require_memory(context != nullptr);
    ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, level);
    ZSTD_CCtx_setParameter(context.get(), ZSTD_c_checksumFlag, 1);
    const std::size_t size =
        ZSTD_compress2(context.get(), room.data(), room.size(), octets.data(), octets.size());
    require_memory(ZSTD_isError(size) == 0);
    return size;
}

std::size_t compress_zstd(Bytes octets, std::span<u8> room) {
    return compress_zstd_at(ZSTD_CLEVEL_DEFAULT, octets, room);
}

std::size_t compress_gzip(Bytes octets, std::span<u8> room) {
    constexpr int level = 3;
    z_stream stream{.next_in = const_cast<u8*>(octets.data()),
                    .avail_in = static_cast<unsigned>(octets.size()),
                    .next_out = room.data(),
                    .avail_out = static_cast<unsigned>(room.size())};
    require_memory(deflateInit2(&stream, level, Z_DEFLATED, gzip_window, 8, Z_DEFAULT_STRATEGY) ==
                   Z_OK);
    const int result = deflate(&stream, Z_FINISH);
    deflateEnd(&stream);
    require_memory(result == Z_STREAM_END);
    return stream.total_out;
}

std::size_t compress_bzip2(Bytes octets, std::span<u8> room) {
    auto size = static_cast<unsigned>(room.size());
    require_memory(BZ2_bzBuffToBuffCompress(as_chars(room.data()), &size, as_chars(octets.data()),
                                            static_cast<unsigned>(octets.size()), 9, 0,
                                            0) == BZ_OK);
    return size;
}

}  // namespace

void compress(Compression method, Bytes octets, std::vector<u8>& frame) {
    frame.resize(octets.size() + (octets.size() / 64) + 1024);  // more than any of them can need
    frame.resize((method == Compression::zstd   ? compress_zstd
                  : method == Compression::gzip ? compress_gzip
                                                : compress_bzip2)(octets, frame));
}

void compress_for_search(Bytes octets, std::vector<u8>& frame) {
    frame.resize(ZSTD_compressBound(octets.size()));
    frame.resize(compress_zstd_at(-1, octets, frame));
}

Compression compression_of(Bytes start) {
    const std::string_view text = as_text(start);
    return text.starts_with("\x28\xB5\x2F\xFD") ? Compression::zstd
           : text.starts_with("\x1F\x8B")       ? Compression::gzip
           : text.starts_with("BZh")            ? Compression::bzip2
                                                : Compression::none;
}

std::unique_ptr<Decompressor> Decompressor::make(Compression method) {
    if (method == Compression::zstd) {
        return std::make_unique<Zstd>();
    }
    if (method == Compression::gzip) {
        return std::make_unique<Gzip>();
    }
    return std::make_unique<Bzip2>();
}

}  // namespace weir::drivers::file
