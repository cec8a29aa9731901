"""What the OS layer asks of the kernel and the C library, beyond the calls that change pages."""

from generator.config.schema import Config

from . import Proof, page_sizes


def proofs(config: Config) -> list[Proof]:
    return [
        Proof(
            "os.questions",
            "os_calls:page_question",
            "a range of any length counts as readable, or writable, only if each of its pages is",
            [page + writes for page in page_sizes(config) for writes in range(2)],
            "cases",
            linear=True,
        ),
        Proof(
            "os.process",
            "os_calls:process_call",
            "the seed, the time, errno, the page size and the vectors are as the host has them",
            range(7),
            "functions",
        ),
        Proof(
            "os.threads",
            "os_calls:thread_call",
            "a wait, a wake and the watch on a thread's end each make the right calls",
            range(4 if config.target.libc == "glibc" else 2),
            "steps",
        ),
    ]
