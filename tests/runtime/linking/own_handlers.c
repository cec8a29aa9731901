// Prints all that a program can learn of SIGSEGV's action, as it changes that in every way.
#include <errno.h>
#include <setjmp.h>
#include <signal.h>

#include "check.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

typedef void (*Handler)(int);
Handler bsd_signal(int number, Handler handler);

static sigjmp_buf recovery;
static void* volatile faulted_at;

static void plain(int number) { siglongjmp(recovery, number); }

static void informed(int number, siginfo_t* info, void* context) {
  faulted_at = context != NULL ? info->si_addr : NULL;
  siglongjmp(recovery, number);
}

static const char* name_of(Handler handler) {
  if (handler == SIG_DFL) return "default";
  if (handler == SIG_IGN) return "ignored";
  if (handler == SIG_ERR) return "error";
  if (handler == SIG_HOLD) return "held";
  return handler == plain ? "plain" : "another";
}

static void show(const char* step) {
  struct sigaction now;
  CHECK(sigaction(SIGSEGV, NULL, &now) == 0);
  printf("%s: %s, flags %x, masks %d %d\n", step, name_of(now.sa_handler), (unsigned)now.sa_flags,
         sigismember(&now.sa_mask, SIGSEGV), sigismember(&now.sa_mask, SIGUSR1));
}

static void try_setter(const char* name, Handler (*set)(int, Handler)) {
  const Handler handlers[] = {plain, SIG_DFL, SIG_DFL, SIG_IGN, SIG_DFL};
  for (size_t i = 0; i < sizeof handlers / sizeof *handlers; i++) {
    errno = EDOM;
    const Handler former = set(SIGSEGV, handlers[i]);
    printf("was %s, errno %d; ", name_of(former), errno);
    show(name);
  }
  const Handler refused = set(SIGKILL, plain);
  printf("%s, errno %d\n", name_of(refused), errno);
}

static void try_flags(void) {
  const unsigned flags[] = {0, SA_SIGINFO, SA_ONSTACK | SA_RESTART, SA_NODEFER | SA_RESETHAND};
  for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
    struct sigaction action = {.sa_handler = SIG_DFL, .sa_flags = (int)flags[i]}, former;
    sigaddset(&action.sa_mask, SIGUSR1);
    CHECK(sigaction(SIGSEGV, &action, &former) == 0 && former.sa_handler == SIG_DFL);
    show("sigaction");
  }
}

static void catch_a_fault(char* volatile closed) {
  struct sigaction action = {.sa_sigaction = informed, .sa_flags = SA_SIGINFO}, former;
  CHECK(sigaction(SIGSEGV, &action, &former) == 0 && former.sa_handler == SIG_DFL);
  if (sigsetjmp(recovery, 1) == 0) *closed = 1;
  CHECK(faulted_at == closed && sigaction(SIGSEGV, &former, NULL) == 0);
  show("restored");
}

int main(void) {
  show("at the start");
  try_setter("signal", signal);
  try_setter("bsd_signal", bsd_signal);
  try_setter("sigset", sigset);
#ifdef __GLIBC__
  try_setter("ssignal", ssignal);
  try_setter("sysv_signal", sysv_signal);
#endif
  printf("%s\n", name_of(sigset(SIGSEGV, SIG_HOLD)));
  printf("%s\n", name_of(sigset(SIGSEGV, SIG_DFL)));
  try_flags();
  CHECK(siginterrupt(SIGUSR1, 1) == 0 && signal(SIGUSR1, plain) == SIG_DFL);
  struct sigaction other;
  CHECK(sigaction(SIGUSR1, NULL, &other) == 0);
  printf("after siginterrupt: flags %x\n", (unsigned)other.sa_flags);

  char* volatile freed = malloc(64 << 20);
  free(freed);
  catch_a_fault(freed);
  catch_a_fault((char*)8);
  return 0;
}
