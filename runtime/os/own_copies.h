// Where copies are checked, the build includes this first in each of the runtime's other files.
// The heap itself writes canaries and copies blocks that are not live, so the calls that the
// compiler makes for it, asked or unasked, must go round the checks. api/copies.h has the targets.
#pragma once

asm(".set memcpy, temper_unchecked_memcpy\n"
    ".set memmove, temper_unchecked_memmove\n"
    ".set memset, temper_unchecked_memset");
