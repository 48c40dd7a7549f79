#pragma once

#include "core/time.hpp"
#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::collect {

/// One message of flow export, as a driver hands it over.
struct Datagram {
    Bytes payload;
    net::Endpoint source;
    u32 connection = 0;  // tells apart those of one input, or its files; 0 for plain UDP
    u16 local_port = 0;
    u16 stream = 0;            // of SCTP
    bool is_reliable = false;  // then templates are withdrawn, and do not expire
    bool has_sender = true;
    bool is_out_of_range = false;  // then only its templates and options count
    bool is_recalled = false;      // as in `record::Envelope`
    bool is_followed = false;      // likewise
    bool ends_connection = false;  // then it has no payload
    u8 jumps = 0;     // rises when the driver passes over messages, which are then not missed
    u64 arrival = 0;  // in nanoseconds; orders datagrams across all workers
    Millis time = 0;  // when a file says it came; 0 for now
};

/// Takes the datagrams of an input before they are decoded.
class DatagramConsumer : Pinned {
public:
    virtual ~DatagramConsumer() = default;
    virtual void push(const Datagram& datagram) = 0;
};

}  // namespace weir::collect
