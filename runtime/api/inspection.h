// The parts that nothing in a program calls: the look at exit, and the layout for debuggers.
#pragma once

namespace temper {

struct Layout;

[[gnu::visibility("hidden")]] extern const Layout layout;
[[gnu::visibility("hidden")]] extern const bool looks_at_exit;

// A linker takes from an archive only what is named.
inline void link_inspection() { asm("" : : "r"(&layout), "r"(&looks_at_exit)); }

}  // namespace temper
