// How to call each checked function so that it reaches a given number of units into a block.
#pragma once

#include <cstddef>

enum Result { kWord, kInt, kNone, kNew, kRandom };

// A letter for each argument; a digit is itself.
//   B the block    o other memory, with a string of that length    n the length    e a huge length
//   f a file    F a stream    s a socket    p a link's path    v, m a vector, a message with B
//   P the address of a pointer to B
//   % a format for one string    l a va_list with o    X, Y, y "x", "y", 'y'; strings hold only x
struct Call {
  const char* name;
  const char* arguments;
  Result result;
  bool writes;
  size_t unit;
};

template <bool kWrites, size_t kUnit>
constexpr Call row(const char* name, const char* arguments, Result result = kWord) {
  return {name, arguments, result, kWrites, kUnit};
}

#define to row<true, 1>
#define from row<false, 1>
#define wide_to row<true, sizeof(wchar_t)>
#define wide_from row<false, sizeof(wchar_t)>

// clang-format off
constexpr Call kCalls[] = {
    to("memcpy", "Bon"), to("memmove", "Bon"), to("mempcpy", "Bon"), to("__mempcpy", "Bon"),
    to("memset", "Byn"), to("memccpy", "Boyn"), to("bcopy", "oBn", kNone), to("bzero", "Bn", kNone),
    to("explicit_bzero", "Bn", kNone), wide_to("wmemcpy", "Bon"), wide_to("wmemmove", "Bon"),
    wide_to("wmempcpy", "Bon"), wide_to("wmemset", "Byn"),
    to("__memcpy_chk", "Bone"), to("__memmove_chk", "Bone"), to("__mempcpy_chk", "Bone"),
    to("__memset_chk", "Byne"), to("__explicit_bzero_chk", "Bne", kNone),
    wide_to("__wmemcpy_chk", "Bone"), wide_to("__wmemmove_chk", "Bone"),
    wide_to("__wmempcpy_chk", "Bone"), wide_to("__wmemset_chk", "Byne"),
    to("strcpy", "Bo"), to("stpcpy", "Bo"), to("strncpy", "BXn"), to("stpncpy", "BXn"),
    to("strcat", "Bo"), to("strncat", "Boe"), to("strxfrm", "Boe"), wide_to("wcscpy", "Bo"),
    wide_to("wcpcpy", "Bo"), wide_to("wcsncpy", "BXn"), wide_to("wcpncpy", "BXn"),
    wide_to("wcscat", "Bo"), wide_to("wcsncat", "Boe"), wide_to("wcsxfrm", "Bon"),
    to("__strcpy_chk", "Boe"), to("__stpcpy_chk", "Boe"), to("__strncpy_chk", "BXne"),
    to("__stpncpy_chk", "BXne"), to("__strcat_chk", "Boe"), to("__strncat_chk", "Boee"),
    wide_to("__wcscpy_chk", "Boe"), wide_to("__wcpcpy_chk", "Boe"),
    wide_to("__wcsncpy_chk", "BXne"), wide_to("__wcpncpy_chk", "BXne"),
    wide_to("__wcscat_chk", "Boe"), wide_to("__wcsncat_chk", "Boee"),
    to("sprintf", "B%o", kInt), to("vsprintf", "B%l", kInt), to("snprintf", "Be%o", kInt),
    to("vsnprintf", "Be%l", kInt), wide_to("swprintf", "Be%o", kInt),
    wide_to("vswprintf", "Be%l", kInt), to("__sprintf_chk", "B1e%o", kInt),
    to("__vsprintf_chk", "B1e%l", kInt), to("__snprintf_chk", "Be1e%o", kInt),
    to("__vsnprintf_chk", "Be1e%l", kInt), wide_to("__swprintf_chk", "Be1e%o", kInt),
    wide_to("__vswprintf_chk", "Be1e%l", kInt),
    to("read", "fBn"), to("pread", "fBn2"), to("pread64", "fBn2"), to("recv", "sBn0"),
    to("recvfrom", "sBn000"), to("fread", "B1nF"), to("fread_unlocked", "B1nF"), to("fgets", "BnF"),
    to("fgets_unlocked", "BnF"), wide_to("fgetws", "BnF"), wide_to("fgetws_unlocked", "BnF"),
    to("getcwd", "Bn"), to("readlink", "pBn"), to("readlinkat", "0pBn"),
    to("getrandom", "Bn0", kRandom), to("getentropy", "Bn", kRandom), to("getdents64", "fBn"),
    to("gethostname", "Bn", kInt),
    to("__read_chk", "fBne"), to("__pread_chk", "fBn2e"), to("__pread64_chk", "fBn2e"),
    to("__recv_chk", "sBne0"), to("__recvfrom_chk", "sBne000"), to("__fread_chk", "Be1nF"),
    to("__fread_unlocked_chk", "Be1nF"), to("__fgets_chk", "BenF"),
    to("__fgets_unlocked_chk", "BenF"), wide_to("__fgetws_chk", "BenF"),
    wide_to("__fgetws_unlocked_chk", "BenF"), to("__getcwd_chk", "Bne"),
    to("__readlink_chk", "pBne"), to("__readlinkat_chk", "0pBne"),
    to("__gethostname_chk", "Bne", kInt),
    to("readv", "fv2"), to("preadv", "fv21"), to("preadv64", "fv21"), to("preadv2", "fv210"),
    to("preadv64v2", "fv210"), to("recvmsg", "sm0"), to("recvmmsg", "sm100", kInt),

    from("memcpy", "oBn"), from("memmove", "oBn"), from("mempcpy", "oBn"), from("memccpy", "oByn"),
    from("bcopy", "Bon", kNone), wide_from("wmemcpy", "oBn"), from("__memcpy_chk", "oBne"),
    from("strcpy", "oB"), from("stpcpy", "oB"), from("strncpy", "oBn"), from("strcat", "oB"),
    from("strncat", "oBn"), from("strxfrm", "oBn"), wide_from("wcscpy", "oB"),
    wide_from("wcsncpy", "oBn"),
    from("strlen", "B"), from("strnlen", "Be"), wide_from("wcslen", "B"),
    wide_from("wcsnlen", "Be"), from("strdup", "B", kNew), from("strndup", "Be", kNew),
    wide_from("wcsdup", "B", kNew), from("memcmp", "Bon", kInt), from("memcmp", "oBn", kInt),
    from("bcmp", "Bon", kInt), wide_from("wmemcmp", "Bon", kInt), from("strcmp", "Bo", kInt),
    from("strcmp", "oB", kInt), from("strncmp", "Boe", kInt), from("strcasecmp", "Bo", kInt),
    from("strncasecmp", "Boe", kInt), wide_from("wcscmp", "Bo", kInt),
    wide_from("wcsncmp", "Boe", kInt),
    from("memchr", "Byn"), wide_from("wmemchr", "Byn"), from("memrchr", "Byn"),
    from("memmem", "BnY1"), from("strchr", "By"), from("strchrnul", "By"), from("strrchr", "By"),
    wide_from("wcschr", "By"), wide_from("wcsrchr", "By"), from("strstr", "BY"),
    wide_from("wcsstr", "BY"), from("strpbrk", "BY"), from("strspn", "BX"), from("strcspn", "BY"),
    wide_from("wcspbrk", "BY"), wide_from("wcsspn", "BX"), wide_from("wcscspn", "BY"),
    wide_from("wcschrnul", "By"), wide_from("wcscasecmp", "Bo", kInt),
    wide_from("wcsncasecmp", "Boe", kInt), from("strcasestr", "BY"), from("strcoll", "Bo", kInt),
    wide_from("wcscoll", "oB", kInt), from("rawmemchr", "B0"), from("index", "By"),
    from("rindex", "By"), from("strsep", "PY"), from("__strdup", "B", kNew),
    from("__strndup", "Be", kNew), from("strstr", "YB"), from("strspn", "YB"),
    from("write", "fBn"), from("pwrite", "fBn2"), from("pwrite64", "fBn2"), from("send", "sBn0"),
    from("sendto", "sBn000"), from("fwrite", "B1nF"), from("fwrite_unlocked", "B1nF"),
    from("writev", "fv2"), from("pwritev", "fv21"), from("pwritev64", "fv21"),
    from("pwritev2", "fv210"), from("pwritev64v2", "fv210"), from("sendmsg", "sm0"),
    from("sendmmsg", "sm10", kInt),
};
// clang-format on

#undef to
#undef from
