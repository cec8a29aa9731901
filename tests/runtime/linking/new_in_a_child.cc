// Forks while another thread holds the loader's lock. The child makes the program's first new.
#include <link.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

namespace {

pthread_barrier_t inside;

void* hold_the_loader(void* /*unused*/) {
  const auto stay = [](dl_phdr_info* /*info*/, size_t /*size*/, void* /*unused*/) {
    pthread_barrier_wait(&inside);
    return pause();
  };
  dl_iterate_phdr(stay, nullptr);
  return nullptr;
}

}  // namespace

int main() {
  pthread_t thread;
  pthread_barrier_init(&inside, nullptr, 2);
  pthread_create(&thread, nullptr, hold_the_loader, nullptr);
  pthread_barrier_wait(&inside);
  if (fork() == 0) {
    alarm(20);
    const int* volatile number = new int;
    delete number;
    _exit(0);
  }
  int status = 1;
  wait(&status);
  _exit(status == 0 ? 0 : 1);
}
