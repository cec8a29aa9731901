// A bug of Heartbleed's shape: the responder echoes as many bytes as a request claims to carry.
// usage: heartbeat CLAIMED_LENGTH. Prints the reply, as the peer got it.
#include <stdint.h>
#include <sys/socket.h>

#include "check.h"

struct Request {
  uint16_t claimed;
  char payload[4];
};

static void respond(int peer, struct Request* request) {
  CHECK(recv(peer, request, sizeof *request, 0) == sizeof *request);
  char* reply = malloc(request->claimed);
  memcpy(reply, request->payload, request->claimed);
  CHECK(send(peer, reply, request->claimed, 0) == request->claimed);
  free(reply);
}

int main(int argc, char** argv) {
  int ends[2];
  CHECK(argc == 2 && socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  struct Request* buffer = malloc(sizeof *buffer);
  char* key = strdup("the private key");

  const struct Request request = {(uint16_t)atoi(argv[1]), {'p', 'i', 'n', 'g'}};
  CHECK(send(ends[0], &request, sizeof request, 0) == sizeof request);
  respond(ends[1], buffer);

  char reply[256];
  const ssize_t length = recv(ends[0], reply, sizeof reply, 0);
  for (ssize_t i = 0; i < length; i++) putchar(reply[i] >= ' ' && reply[i] <= '~' ? reply[i] : '.');
  free(key);
}
