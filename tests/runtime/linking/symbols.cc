// Compares the runtime's own symbol look-up with the loader's, for each name after the library.
#include <dlfcn.h>
#include <link.h>

#include <iostream>

#include "os/loaded_object.h"

int main(int /*argc*/, char** argv) {
  void* handle = dlopen(argv[1], RTLD_NOW);
  link_map* map = nullptr;
  dlinfo(handle, RTLD_DI_LINKMAP, static_cast<void*>(&map));
  const temper::LoadedObject object(map->l_addr, map->l_ld);
  for (char** name = argv + 2; *name != nullptr; name++) {
    if (object.find(*name) != dlsym(handle, *name)) std::cout << *name << " differs\n";
  }
}
