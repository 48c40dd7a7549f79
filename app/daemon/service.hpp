// Tells the service manager where Weir stands, as sd_notify(3) describes. Without one, nothing
// happens. Any thread but a worker may call these.
#pragma once

#include <sys/types.h>

#include <string_view>

namespace weir::app::service {

/// Whether a service manager has started this process, or one of its predecessors.
bool is_managed();

/// Start-up or a reload is over, whether or not the reload was taken. `systemctl status` shows the
/// first line of `status`.
void ready(std::string_view status);

/// A reload begins. `ready` must follow.
void reloading();

/// That process is the service from now on.
void hand_over(pid_t process);

/// Nothing is sent after this, so a reload that ends late cannot take it back.
void stopping();

}  // namespace weir::app::service
