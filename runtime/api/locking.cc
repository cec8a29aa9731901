// mlockall, which counts every mapping against its limit, the quarantines and idle memory included.
#include <sys/mman.h>
#include <sys/resource.h>

#include <cerrno>

#include "api/instance.h"
#include "os/syscall.h"

using temper::heap;

extern "C" [[gnu::weak]] TEMPER_EXPORT int TEMPER_SYMBOL(mlockall)(int flags) noexcept {
  constexpr int kOnFault = 4;
  long result = 0;
  const auto lock = [&] {
    return (result = temper::system_call(SYS_mlockall, static_cast<unsigned>(flags))) == 0;
  };
  const auto make_room = [&] {
    rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    temper::system_call(SYS_prlimit64, 0, RLIMIT_MEMLOCK, 0, temper::as_address(&limit));
    return heap.make_room_to_lock(temper::this_thread, limit.rlim_cur, lock);
  };
  if (!lock() && (result != -ENOMEM || !make_room())) {
    errno = static_cast<int>(-result);
    return -1;
  }
  heap.stop_sampling();
  if ((flags & (MCL_CURRENT | kOnFault)) == MCL_CURRENT) heap.populate();
  return 0;
}
