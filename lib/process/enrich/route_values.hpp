#pragma once

#include <memory>
#include <vector>

#include "process/enrich/spec.hpp"
#include "record/batch.hpp"
#include "routes/router.hpp"

namespace weir::process::enrich {

/// Copies the columns of routes into wire format, so that they outlast the routes.
class RouteValues {
public:
    struct Hit {
        routes::Found found;
        net::Address address;
        u64 distinguisher = 0;
        u16 record = 0;
    };

    explicit RouteValues(const Spec& spec);

    /// Ends the values that it has given.
    void clear() { chunk_ = used_ = 0; }

    void write(std::span<const Hit> hits, std::span<record::PerRecord<Bytes>> columns);

private:
    struct Form {
        RouteColumn column;
        std::vector<u8> head;         // of a list
        std::optional<bool> only_v4;  // for a field of one IP version
    };

    Bytes value_of(const Form& form, const Hit& hit);
    Bytes number(u64 value, std::size_t size);
    Bytes address(const Form& form, const net::Address& value);
    std::span<u8> take_room(std::size_t size);

    std::vector<Form> forms_;
    std::vector<std::unique_ptr<u8[]>> chunks_;
    std::size_t chunk_ = 0;
    std::size_t used_ = 0;
};

}  // namespace weir::process::enrich
