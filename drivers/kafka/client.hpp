#pragma once

#include <librdkafka/rdkafka.h>

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"
#include "core/log.hpp"

namespace weir::drivers::kafka {

/// The header that tells the producers of a topic apart, and the runs of one.
inline constexpr const char* producer_header = "weir-producer";

/// A producer or a consumer of librdkafka's. Callbacks but the log's run on the polling thread.
class Client : Pinned {
public:
    using Properties = std::vector<std::pair<std::string, std::string>>;

    struct Setup {
        rd_kafka_type_t type;
        Properties defaults;
        Properties fixed;  // what Weir's promises rest on
        std::function<void(rd_kafka_conf_t*)> adjust;
    };

    /// Throws `ConfigError` for settings that librdkafka refuses. `owner` is for the callbacks.
    Client(const config::Link& link, const Setup& setup, CounterGroup& counters, void* owner);
    ~Client() { rd_kafka_destroy(handle_); }

    /// Tries the settings without a connection. Throws `ConfigError`.
    static void check(const config::Link& link, const Setup& setup);

    /// Of what this version of it is known not to do.
    static void warn_of_library(const config::Link& link);

    rd_kafka_t* handle() const { return handle_; }

    template <class Owner>
    static Owner& owner_of(void* opaque) {
        return *static_cast<Owner*>(static_cast<Client*>(opaque)->owner_);
    }

    void report(std::string_view error, std::string_view advice = {});

    /// Set when librdkafka says so, for the owner to clear.
    bool are_all_brokers_down = false;

private:
    struct FreeSettings {
        void operator()(rd_kafka_conf_t* settings) const { rd_kafka_conf_destroy(settings); }
    };
    using Settings = std::unique_ptr<rd_kafka_conf_t, FreeSettings>;

    static Settings settings_of(const config::Link& link, const Setup& setup);
    static rd_kafka_t* start(const config::Link& link, rd_kafka_type_t type, Settings settings);

    const config::Link& link_;
    void* owner_;
    Counter& errors_;
    log::Budget log_budget_;
    rd_kafka_t* handle_ = nullptr;
};

}  // namespace weir::drivers::kafka
