// fork, for a heap beside the C library's: a plugin's, or one with a symbol prefix. It may arrive
// after other libraries' handlers, which then run while it is locked, and may wait for its users.
//
// So the forking thread lends the heap out. A thread that finds a lock held works under glibc's
// lock on the list of streams instead. fork takes that lock after every handler, so the child never
// sees work half done. The process's malloc cannot do the same: getline allocates while it holds a
// stream, for which fflush(NULL) waits while it holds the list.
#pragma once

namespace temper {

void expect_to_lend();

// The fork handlers.
void lend_before_fork();
void end_lending_in_parent();
void end_lending_in_child();

}  // namespace temper
