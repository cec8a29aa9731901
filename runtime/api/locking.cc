// mlockall, which counts every mapping against its limit, the quarantines and idle memory included.
#include <sys/mman.h>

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
  if (!lock() && (result != -ENOMEM || !heap.make_room_to_lock(temper::this_thread, lock))) {
    errno = static_cast<int>(-result);
    return -1;
  }
  heap.stop_sampling();
  if ((flags & (MCL_CURRENT | kOnFault)) == MCL_CURRENT) heap.populate();
  return 0;
}
