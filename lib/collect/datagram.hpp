#pragma once

#include "core/time.hpp"
#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::collect {

/// One message of flow export, as a driver hands it over.
struct Datagram {
    Bytes payload;
    net::Endpoint source;
    u16 local_port = 0;
    bool from_ipfix_file = false;  // then it has neither source nor port
    u64 arrival = 0;               // in nanoseconds; orders datagrams across all workers
    Millis time = 0;               // when a file says it came; 0 for now
};

}  // namespace weir::collect
