// IPFIX messages for unit tests, and a collector to give them to.
#pragma once

#include <initializer_list>

#include "collect/collector.hpp"
#include "test/support/batches.hpp"

namespace weir::test {

inline Octets join(std::initializer_list<Octets> parts) {
    Octets whole;
    for (const Octets& part : parts) {
        append_bytes(whole, part);
    }
    return whole;
}

inline Octets set(u16 id, const Octets& body) {
    return join({number(id, 2), number(body.size() + 4, 2), body});
}

inline Octets template_set(u16 id, const std::vector<ipfix::FieldSpec>& fields, u16 scopes = 0) {
    return set(scopes == 0 ? 2 : 3,
               join({number(id, 2), ipfix::encode_definition(fields, scopes)}));
}

inline Octets message(std::initializer_list<Octets> sets, u32 domain = 1, u32 sequence = 0) {
    const Octets body = join(sets);
    return join({number(10, 2), number(body.size() + 16, 2), number(1'700'000'000, 4),
                 number(sequence, 4), number(domain, 4), body});
}

/// A collector that counts under the path {"input"}.
class TestInput {
public:
    TestInput(TestWorker& worker, record::Consumer& next, collect::Settings settings = {})
        : worker_(worker),
          collector_(std::make_unique<collect::Collector>(
              "input", std::move(settings),
              collect::Context{.now = worker.now,
                               .layouts = worker.layouts,
                               .source_handles = handles_,
                               .shared = shared_,
                               .before_change =
                                   [this](const record::Source&, record::Change change) {
                                       retired += change == record::Change::end ? 1 : 0;
                                   }},
              worker.counters.group({"input"}), next)) {}

    /// One burst, from one exporter.
    void receive(const std::vector<Octets>& datagrams, std::string_view from = "192.0.2.1:5000") {
        for (const Octets& payload : datagrams) {
            collector_->receive({.payload = payload, .source = net::Endpoint::parse(from, 0)});
        }
        collector_->flush();
    }

    void pass(Millis time) {
        worker_.now.steady += time;
        collector_->keep_house();
    }

    u64 counter(std::string_view name) const { return worker_.counters.total({"input"}, name); }

    unsigned retired = 0;

private:
    TestWorker& worker_;
    HandleAllocator handles_;
    collect::Shared shared_;
    std::unique_ptr<collect::Collector> collector_;
};

}  // namespace weir::test
