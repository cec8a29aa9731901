// Heap bugs made with plain loads and stores, which no call of the C library's can see, and two in
// the shape of famous ones. cases.h gives the usage.
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string_view>

#include "cases.h"

namespace bench {
namespace {

constexpr size_t kLargest = 1 << 20;

char* filled(size_t bytes) { return opaque(static_cast<char*>(memset(malloc(bytes), 'x', bytes))); }

// Valgrind drops a load whose value goes nowhere.
volatile char sink;
void load(char* byte) { sink = *static_cast<volatile char*>(byte); }
void store(char* byte) { *static_cast<volatile char*>(byte) = 'y'; }

template <void (*kAccess)(char*), ptrdiff_t kBeyond>
void stray() {
  char* block = filled(size);
  if (slip()) kAccess(kBeyond < 0 ? block + kBeyond : block + size - 1 + kBeyond);
  free(block);
}

template <void (*kAccess)(char*), size_t kLaterBlocks>
void stale() {
  char* block = filled(size);
  free(opaque(block));
  for (size_t i = 0; i < kLaterBlocks; i++) free(opaque(malloc(size)));
  if (slip()) kAccess(block);
}

void load_after_realloc() {
  char* block = filled(size);
  char* grown = static_cast<char*>(realloc(opaque(block), 8 * size));
  load(slip() ? block : grown);
  free(grown);
}

// As in bzip2recover 1.0.6 (CVE-2016-3189): input is cut into pieces, each with a writer of its
// own. An empty piece ends without having begun, and is given the writer of the piece before it.
struct Writer {
  size_t written;
  uint32_t checksum;
};

[[gnu::noinline]] Writer* open_writer() { return opaque(static_cast<Writer*>(calloc(1, size))); }

[[gnu::noinline]] void put_byte(Writer* writer, char byte) {
  writer->checksum = (writer->checksum * 31) + static_cast<uint8_t>(byte);
  writer->written++;
}

[[gnu::noinline]] void close_writer(Writer* writer) {
  free(writer);
  opaque(writer);  // so that this function has a frame of its own
}

void split_into_pieces() {
  Writer* writer = nullptr;
  bool begins = true;
  for (const char byte : std::string_view(slip() ? "first||third|" : "first|second|third|")) {
    if (begins && byte != '|') writer = open_writer();
    put_byte(writer, byte);
    begins = byte == '|';
    if (begins) close_writer(writer);
  }
}

// As in Heartbleed (CVE-2014-0160): a reply echoes as many bytes as the request claims to hold.
struct Heartbeat {
  uint32_t claimed;
  char payload[4];  // and the rest of the block
};

[[gnu::noinline]] Heartbeat* receive_heartbeat(size_t claimed) {
  auto* request = static_cast<Heartbeat*>(calloc(1, size));
  request->claimed = static_cast<uint32_t>(claimed);
  return opaque(request);
}

[[gnu::noinline]] void answer_heartbeat(const Heartbeat* request, bool by_memcpy) {
  const char* payload = opaque(&request->payload[0]);
  char* reply = static_cast<char*>(malloc(request->claimed));
  if (by_memcpy) {
    memcpy(reply, payload, request->claimed);
  } else {
    for (size_t i = 0; i < request->claimed; i++) reply[i] = *opaque(payload + i);
  }
  if (memmem(reply, request->claimed, "private key", 11) != nullptr) say("leaked\n");
  free(reply);
}

template <bool kByMemcpy>
void echo_too_much() {
  char* secrets[16];
  Heartbeat* request = nullptr;
  for (char*& secret : secrets) {
    secret = static_cast<char*>(memcpy(filled(size), "private key", 11));
    if (&secret == secrets + 4) request = receive_heartbeat(size - sizeof(uint32_t));
  }
  if (slip()) request->claimed += 4096;
  answer_heartbeat(request, kByMemcpy);
  for (char* secret : secrets) free(secret);
  free(request);
}

constexpr Case kCases[] = {
    {"plain", "load-one-past", stray<load, 1>},
    {"plain", "store-one-past", stray<store, 1>},
    {"plain", "load-16-past", stray<load, 16>},
    {"plain", "store-16-past", stray<store, 16>},
    {"plain", "load-one-before", stray<load, -1>},
    {"plain", "store-one-before", stray<store, -1>},
    {"plain", "load-after-free", stale<load, 0>},
    {"plain", "store-after-free", stale<store, 0>},
    {"plain", "load-500-frees-later", stale<load, 500>},
    {"plain", "load-after-realloc", load_after_realloc},
    {"famous", "closed-writer", split_into_pieces},
    {"famous", "heartbeat-by-memcpy", echo_too_much<true>},
    {"famous", "heartbeat-by-loop", echo_too_much<false>},
};

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  return bench::run_case("bugs", bench::kCases, bench::kLargest, argc, argv);
}
