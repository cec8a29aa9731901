"""What the built files export, need and protect."""

import re

import pytest

from tools.build import builder

C_FUNCTIONS = {
    *("malloc", "calloc", "realloc", "reallocarray", "free", "free_sized", "free_aligned_sized"),
    *("posix_memalign", "aligned_alloc", "memalign", "valloc", "pvalloc"),
    *("malloc_usable_size", "malloc_object_size", "malloc_trim", "mallopt", "mlockall"),
    *("mallinfo", "mallinfo2", "malloc_info", "malloc_stats"),
    *("temper_version", "temper_config", "temper_stats", "temper_check_heap"),
}
GLIBC_NAMES = {
    *(f"__libc_{name}" for name in ("malloc", "calloc", "realloc", "free", "memalign", "valloc")),
    *("__libc_pvalloc", "__libc_mallopt", "__libc_mallinfo", "cfree", "__register_atfork", "popen"),
}
FORTIFIED = """memcpy memmove mempcpy memset explicit_bzero wmemcpy wmemmove wmempcpy
    wmemset strcpy stpcpy strncpy stpncpy strcat strncat wcscpy wcpcpy
    wcsncpy wcpncpy wcscat wcsncat sprintf vsprintf snprintf vsnprintf
    swprintf vswprintf read pread pread64 recv recvfrom fread fread_unlocked
    fgets fgets_unlocked fgetws fgetws_unlocked getcwd readlink readlinkat
    gethostname"""
WRITERS = """__mempcpy memccpy bcopy bzero strxfrm wcsxfrm getrandom getentropy
    getdents64 readv preadv preadv64 preadv2 preadv64v2 recvmsg recvmmsg"""
READERS = """wcspbrk wcsspn wcscspn wcschrnul wcscasecmp wcsncasecmp strcasestr
    strcoll wcscoll rawmemchr index rindex strsep __strdup __strndup
    strlen strnlen wcslen wcsnlen strdup strndup wcsdup memcmp bcmp wmemcmp
    strcmp strncmp strcasecmp strncasecmp wcscmp wcsncmp memchr wmemchr
    memrchr memmem strchr strchrnul strrchr wcschr wcsrchr strstr wcsstr
    strpbrk strspn strcspn write pwrite pwrite64 send sendto fwrite
    fwrite_unlocked writev pwritev pwritev64 pwritev2 pwritev64v2 sendmsg
    sendmmsg"""
WRITING_COPIES = {
    *f"{FORTIFIED} {WRITERS}".split(),
    *(f"__{name}_chk" for name in FORTIFIED.split()),
}
COPIES = WRITING_COPIES | set(READERS.split())
# With explain_faults: they hide Temper's handler of SIGSEGV.
SIGNAL_NAMES = {
    *("sigaction", "__sigaction", "sigset"),
    *("signal", "bsd_signal", "ssignal", "sysv_signal", "__sysv_signal"),
}
# What a static glibc's fork calls; its own malloc defines these too.
FORK_HOOKS = {f"__malloc_fork_{step}" for step in ("lock_parent", "unlock_parent", "unlock_child")}
ALIGNMENTS = ("", "St11align_val_t")
NOTHROW = "RKSt9nothrow_t"
OPERATORS = {
    *(f"_Zn{form}m{a}{tag}" for form in "wa" for a in ALIGNMENTS for tag in ("", NOTHROW)),
    *(f"_Zd{form}Pv{a}{tag}" for form in "la" for a in ALIGNMENTS for tag in ("", NOTHROW)),
    *(f"_Zd{form}Pvm{a}" for form in "la" for a in ALIGNMENTS),
}


@pytest.fixture
def library(built, variant):
    build = built(variant)
    if build.config.symbol_prefix or build.config.target.libc != "glibc":
        pytest.skip("these checks are for a library that replaces the malloc of glibc")
    return build.shared


def test_exactly_the_entry_points_are_exported(run, library, built, variant):
    config, copies = built(variant).config, set()
    if builder.checks_copies(config):
        copies = COPIES if config.hardening.checked_reads else WRITING_COPIES
    signals = SIGNAL_NAMES if config.hardening.explain_faults else set()
    symbols = run("nm", "--dynamic", "--defined-only", "--format=posix", library)
    assert len(OPERATORS) == 20
    lines = [line.split() for line in symbols.splitlines()]
    names = {words[0].partition("@")[0] for words in lines if words[1] != "A"}  # A is a version
    assert names == C_FUNCTIONS | GLIBC_NAMES | OPERATORS | copies | signals


def test_the_archive_takes_no_other_name_from_a_program(run, default):
    symbols = run("nm", "--extern-only", "--defined-only", "--format=posix", default.static)
    names = {line.split()[0] for line in symbols.splitlines() if re.search(r" [TDBR] ", line)}
    assert names >= {"malloc", "free"}
    assert {name for name in names - C_FUNCTIONS - OPERATORS if "temper" not in name} == FORK_HOOKS


def test_only_the_c_library_is_needed(run, library):
    needed = re.findall(r"\(NEEDED\).*\[(.*)\]", run("readelf", "--dynamic", library))
    assert [name for name in needed if not name.startswith("ld-linux")] == ["libc.so.6"]


def test_preloading_brings_no_other_library_into_a_c_program(run, default):
    def libraries(*preload):
        maps = run("cat", "/proc/self/maps", preload=preload)
        return set(re.findall(r"/.*\.so[.\d]*$", maps, re.MULTILINE))

    assert libraries(default.shared) == libraries() | {str(default.shared)}


def test_relocations_are_read_only_and_no_memory_is_writable_code(run, library):
    headers = run("readelf", "--wide", "--program-headers", "--dynamic", library)
    assert "GNU_RELRO" in headers
    assert "BIND_NOW" in headers
    assert re.search(r"GNU_STACK.* RW ", headers)
    assert "TEXTREL" not in headers
    assert " RWE " not in headers


def test_the_stack_is_protected(run, library):
    assert "__stack_chk_fail" in run("nm", "--dynamic", "--undefined-only", library)
