// Checked copies: the bounds that look-up gives for a slot, and the wrappers of known length.
#include "wrappers.h"

namespace temper {
namespace {

size_t times(size_t a, size_t b) {
  size_t product = 0;
  return __builtin_mul_overflow(a, b, &product) ? SIZE_MAX : product;
}

}  // namespace

// The writers come first, since a plan may leave the others alone.
PROOF copy_wrapper(size_t which) {
  const Side target("target"), source("source");
  proof_assume(target.pointer != source.pointer);
  to = &target, from = &source;
  answer = proof_any("the C library's answer");
  stand_in_for_the_heap();
  replace("copies::known_definition", own_definition);

  const size_t t = target.pointer, s = source.pointer, n = proof_any("count");
  const size_t more = proof_any("another argument"), wide = times(n, sizeof(wchar_t));
  const int number = static_cast<int>(any_bits("a number", 32));
  const size_t line = number < 0 ? 0 : static_cast<size_t>(number);
  size_t row = 0;
#define TEMPER_ROW(Result, name, ...) \
  if (row++ == which) return require_wrapper<Result>(Name::name, __VA_ARGS__)
#define TEMPER_ROWS(Result, name, ...)   \
  TEMPER_ROW(Result, name, __VA_ARGS__); \
  TEMPER_ROW(Result, __##name##_chk, __VA_ARGS__, more)
  TEMPER_ROWS(size_t, memcpy, n, n, t, s, n);
  TEMPER_ROWS(size_t, memmove, n, n, t, s, n);
  TEMPER_ROWS(size_t, mempcpy, n, n, t, s, n);
  TEMPER_ROWS(size_t, wmemcpy, wide, wide, t, s, n);
  TEMPER_ROWS(size_t, wmemmove, wide, wide, t, s, n);
  TEMPER_ROWS(size_t, wmempcpy, wide, wide, t, s, n);
  TEMPER_ROWS(size_t, memset, n, 0, t, number, n);
  TEMPER_ROWS(size_t, wmemset, wide, 0, t, number, n);
  TEMPER_ROWS(void, explicit_bzero, n, 0, t, n);
  TEMPER_ROWS(size_t, read, n, 0, number, t, n);
  TEMPER_ROWS(size_t, pread, n, 0, number, t, n, s);
  TEMPER_ROWS(size_t, pread64, n, 0, number, t, n, s);
  TEMPER_ROWS(size_t, getcwd, n, 0, t, n);
  TEMPER_ROWS(int, gethostname, n, 0, t, n);
  TEMPER_ROWS(size_t, readlink, n, 0, s, t, n);
  TEMPER_ROWS(size_t, readlinkat, n, 0, number, s, t, n);
  TEMPER_ROW(size_t, __mempcpy, n, n, t, s, n);
  TEMPER_ROW(void, bzero, n, 0, t, n);
  TEMPER_ROW(void, bcopy, n, n, s, t, n);
  TEMPER_ROW(size_t, getrandom, n, 0, t, n, number);
  TEMPER_ROW(int, getentropy, n, 0, t, n);
  TEMPER_ROW(size_t, getdents64, n, 0, number, t, n);
  TEMPER_ROW(size_t, recv, n, 0, number, t, n, number);
  TEMPER_ROW(size_t, __recv_chk, n, 0, number, t, n, more, number);
  TEMPER_ROW(size_t, recvfrom, n, 0, number, t, n, number, s, more);
  TEMPER_ROW(size_t, __recvfrom_chk, n, 0, number, t, n, more, number, s, wide);
  TEMPER_ROW(size_t, fread, times(n, more), 0, t, n, more, s);
  TEMPER_ROW(size_t, fread_unlocked, times(n, more), 0, t, n, more, s);
  TEMPER_ROW(size_t, __fread_chk, times(n, more), 0, t, s, n, more, s);
  TEMPER_ROW(size_t, __fread_unlocked_chk, times(n, more), 0, t, s, n, more, s);
  TEMPER_ROW(size_t, fgets, line, 0, t, number, s);
  TEMPER_ROW(size_t, fgets_unlocked, line, 0, t, number, s);
  TEMPER_ROW(size_t, __fgets_chk, line, 0, t, n, number, s);
  TEMPER_ROW(size_t, __fgets_unlocked_chk, line, 0, t, n, number, s);
  TEMPER_ROW(size_t, fgetws, line * sizeof(wchar_t), 0, t, number, s);
  TEMPER_ROW(size_t, fgetws_unlocked, line * sizeof(wchar_t), 0, t, number, s);
  TEMPER_ROW(size_t, __fgetws_chk, line * sizeof(wchar_t), 0, t, n, number, s);
  TEMPER_ROW(size_t, __fgetws_unlocked_chk, line * sizeof(wchar_t), 0, t, n, number, s);
  TEMPER_ROW(size_t, write, 0, n, number, s, n);
  TEMPER_ROW(size_t, pwrite, 0, n, number, s, n, more);
  TEMPER_ROW(size_t, pwrite64, 0, n, number, s, n, more);
  TEMPER_ROW(size_t, send, 0, n, number, s, n, number);
  TEMPER_ROW(size_t, sendto, 0, n, number, s, n, number, t, number);
  TEMPER_ROW(size_t, fwrite, 0, times(n, more), s, n, more, t);
  TEMPER_ROW(size_t, fwrite_unlocked, 0, times(n, more), s, n, more, t);
  proof_require(false, "the case is a wrapper");
}

// A memmove within one live block, whose source alone runs past the end. The case is 1 if it is
// fortified.
PROOF short_shift(size_t which) {
  const Side target("target"), source("source");
  proof_assume(target.pointer != source.pointer);
  to = &target, from = &source;
  stand_in_for_the_heap();
  static size_t moved, zeroed;
  static bool is_forgiven;
  const size_t count = written = read = proof_any("count"),
               own = proof_any("the size that it knew");
  is_forgiven = target.found.what == Located::kLive && target.found.start == source.found.start &&
                may_write() && count > source.room() && (which == 0 || count <= own);
  if (is_forgiven) read = source.room();
  replace(
      "copies::shift_short", +[](void* into, void* out_of, size_t have, size_t wanted) {
        return body<bool>(into, out_of, have, wanted);
      });
  static constexpr auto move = [](uintptr_t into, uintptr_t out_of, size_t bytes) {
    proof_require(into == to->pointer && out_of == from->pointer && bytes == read && may_read(),
                  "what there is of the source is moved");
    return moved = bytes, calls++, into;
  };
  static constexpr auto definition = [](Name name) {
    if (name == Name::memmove) return reinterpret_cast<void*>(+move);
    if (name == Name::__memmove_chk) {
      return reinterpret_cast<void*>(
          +[](uintptr_t a, uintptr_t b, size_t bytes, size_t) { return move(a, b, bytes); });
    }
    proof_require(name == Name::memset, "it only moves and fills");
    return reinterpret_cast<void*>(+[](uintptr_t at, int value, size_t bytes) {
      proof_require(calls == 1 && at == to->pointer + moved && value == 0, "zeros follow it");
      return zeroed = bytes, at;
    });
  };
  replace(
      "copies::known_definition", +[](Name name) { return defined_as(name, definition(name)); });
  const size_t t = target.pointer, s = source.pointer;
  const size_t result = which == 0 ? call<size_t>("memmove", t, s, count)
                                   : call<size_t>("__memmove_chk", t, s, count, own);
  proof_possible(zeroed != 0, "a shift is forgiven");
  proof_require(result == t && calls == 1 && moved + zeroed == count && may_write(),
                "the target is written whole, inside its block");
}

// The heap's own copies are not checked. The case is memcpy, memmove or memset.
PROOF own_copy(size_t which) {
  constexpr Name kOwn[] = {Name::memcpy, Name::memmove, Name::memset};
  const Side anywhere("nothing");
  to = from = &anywhere, answer = proof_any("the C library's answer");
  for (size_t i = 0; i < 3; i++) arguments[i] = proof_any("an argument");
  next = which == 2 ? reinterpret_cast<void*>(Next<size_t, int, size_t>::call<size_t>)
                    : reinterpret_cast<void*>(Next<size_t, size_t, size_t>::call<size_t>);
  const auto another = +[](size_t, size_t, size_t) {
    proof_require(false, "no other function is called"), proof_stop();
  };
  for (const Name name : kOwn) {
    copies::definitions.thawed().next[copies::index_of(name)].store<kRelaxed>(
        name == kOwn[which] ? next : reinterpret_cast<void*>(another));
  }
  const size_t result =
      which == 2
          ? call<size_t>("temper_unchecked_memset", arguments[0], int(arguments[1]), arguments[2])
          : call<size_t>(which == 0 ? "temper_unchecked_memcpy" : "temper_unchecked_memmove",
                         arguments[0], arguments[1], arguments[2]);
  proof_require(result == answer && calls == 1, "it is the C library's function of that name");
}

namespace {

Slot the_slot;
size_t cell_offset, divisions;
uint32_t quotients[2];

}  // namespace

// The quick look-up, for any address of a class's segment and any state of its slot.
PROOF slot_room(size_t index) {
  const ClassPlan& c = *(the_class = &Plan::classes[index]);
  const size_t stride = any_below("stride", (kSegmentBytes - 1) / c.stride + 1);
  const size_t number = any_below("slot", (c.stride - 1) / c.size + 1);
  const size_t within = any_below("bytes into it", c.size);
  const size_t offset = stride * c.stride + number * c.size + within;
  proof_assume(number * c.size + within < c.stride && offset < kSegmentBytes);

  Root<Plan, Process>::Fixed& fixed = heap.root_.fixed_.thawed();
  fixed.table.store<kRelaxed>(&any_object<Directory<Plan>>("directory"));
  the_slot = {0, &any_object<Cell>("cells", c.cells * sizeof(Cell))};
  cell_offset = c.states_at + stride * c.record_bytes + number * c.cells * sizeof(Cell);
  publish_the_entry(as_pointer(as_address(the_slot.cell) - cell_offset));
  the_leaf = 1 + any_bits("its leaf - 1", 63), rely_on_the_directory();
  // It runs as it is. Naming each quotient keeps the products apart, which spares the solver.
  quotients[0] = static_cast<uint32_t>(stride), quotients[1] = static_cast<uint32_t>(number);
  replace(
      "WideReciprocal::divide", +[](void* by, uint32_t dividend) {
        proof_require(body<uint32_t>(by, dividend) == quotients[divisions],
                      "the quotient is right");
        return quotients[divisions++];
      });
  replace(
      "Segment::cell_at", +[](void* segment, size_t at) {
        proof_require(at == cell_offset && body<Cell*>(segment, cell_offset) == the_slot.cell,
                      "the slot's own state is read");
        return the_slot.cell;
      });

  const SlotState state = the_slot.state();
  const size_t usable = Plan::exact_canaries ? the_slot.size(c, state) : capacity(c);
  const size_t room = heap.known_room(as_pointer(the_address = the_base + offset));
  proof_require(room == (number < c.slots && state.is_live() ? excess(usable, within) : 0),
                "the room ends where the live block does");
}

}  // namespace temper
