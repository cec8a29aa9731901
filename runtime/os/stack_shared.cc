#include "os/stack.h"

const bool temper::kIsModuleOfItsOwn = true;
