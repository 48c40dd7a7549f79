#include "app/status/assets.hpp"

#include <algorithm>
#include <array>

namespace weir::app::status {

const Asset* find_asset(std::string_view path) {
    static constexpr auto assets = std::to_array<Asset>({
#include "app/status/assets.inc"
    });
    const auto* const found = std::ranges::find(assets, path, &Asset::path);
    return found == assets.end() ? nullptr : found;
}

}  // namespace weir::app::status
