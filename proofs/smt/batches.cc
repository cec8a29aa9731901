// A batch of any length leaves a slab, or goes back to it, in a class of any shape.
//
// Invariant: `taken` counts the bits that are set, words below `first_open` are full, and a slab is
// on the list that its count names. The count is stated by naming the clear bits in their order.
#include "world.h"

namespace temper {
namespace {

constexpr size_t kMostSlots = UINT16_MAX;

ClassPlan c;
SlabNode* node;
uint64_t* words;
Slot first;
List moved_to;
size_t watched_bit;

size_t word_count() { return Bitmap::bytes_for(c.slots) / sizeof *words; }
bool is_set(uint64_t word, size_t bit) { return (word >> bit % 64 & 1) != 0; }

// A slab with any count, in a class with any numbers. slots.layout gives each its own place.
SizeClass<Plan, Process>& any_class() {
  c.slots = static_cast<uint32_t>(1 + any_below("slots - 1", kMostSlots));
  c.size = static_cast<uint32_t>(any_bits("size", 32));
  c.slab_bytes = static_cast<uint32_t>(any_bits("slab bytes", 32));
  c.cells = static_cast<uint32_t>(1 + any_bits("cells - 1", 1));
  node = &any_object<SlabNode>("node");
  words = &any_object<uint64_t>("bitmap", Bitmap::bytes_for(c.slots));
  first = {any_bits("the slab", 56), static_cast<Cell*>(as_pointer(any_bits("its states", 56)))};
  watched_bit = any_below("bit", kMostSlots);
  proof_assume(node->taken <= c.slots && watched_bit < c.slots);
  proof_assume(node->first_open < word_count());
  replace("Slab::node", +[] { return node; });
  replace("Slab::id", +[] { return SlabId{1}; });
  replace("Segment::bitmap", +[] { return words; });
  replace(
      "SizeClass::move", +[](void*, SlabId id, List to) {
        proof_require(id == 1 && moved_to == List::kNone, "the slab itself moves, once");
        moved_to = to;
      });
  auto& slabs = any_object<SizeClass<Plan, Process>>("class");
  slabs.c_ = &c;
  slabs.ground_ = &any_object<Ground<Plan, Process>>("ground");
  return slabs;
}

// ---- Taking

Slot* batch;
size_t batch_length, watched_turn;

uint64_t old_word(size_t index) { return proof_ghost(0, index); }
size_t nth_clear(size_t n) { return proof_ghost(1, n) & 0xffff; }
size_t past(size_t n) { return n == 0 ? 0 : nth_clear(n - 1) + 1; }

// What it means for that to be the nth clear bit, as far as one word shows it.
void define_nth_clear(size_t n, size_t word) {
  const size_t bit = nth_clear(n);
  const uint64_t between = bits_below(bit, word) & ~bits_below(past(n), word);
  proof_assume(n >= batch_length ||
               (past(n) <= bit && bit < c.slots && !is_set(old_word(bit / 64), bit) &&
                (~old_word(word) & between) == 0));
}

Slot slot_at(size_t number) {
  return {first.address + number * size_t{c.size}, first.cell + number * size_t{c.cells}};
}

size_t holds_of_the_batch(bool given, size_t word) {
  if (given) proof_set_local("count", proof_any("slots to take", kMostSlots));
  const size_t done = batch_length - proof_local("count");
  holds(given, done <= batch_length && word < word_count(), "it keeps to the batch and the bitmap");
  define_nth_clear(done, word);
  holds(given, done == batch_length || nth_clear(done) >= word * 64, "no clear bit is passed by");
  holds(given,
        watched_turn >= done ||
            batch[batch_length - 1 - watched_turn] == slot_at(nth_clear(watched_turn)),
        "the batch has the lowest free slots, the lowest last");
  return done;
}

size_t words_passed;

bool is_as_due(const void* /*context*/, size_t index) {
  return words[index] == (index < words_passed ? UINT64_MAX : old_word(index));
}

void between_words(bool given) {
  if (given) proof_set_local("word", any_below("word", kMostSlots / 64 + 1));
  const size_t word = words_passed = proof_local("word"), done = holds_of_the_batch(given, word);
  holds(given, done < batch_length && past(done) <= word * 64, "it goes on only for more");
  given ? proof_each(words, word_count(), sizeof *words, is_as_due, nullptr)
        : proof_require(is_as_due(nullptr, watched_bit / 64), "the words that it passed are full");
}

void within_a_word(bool given) {
  const size_t word = proof_local("word"), done = holds_of_the_batch(given, word);
  holds(given, proof_local("open") == (~old_word(word) & ~bits_below(past(done), word)),
        "the bits above the last one taken are open");
  holds(given, past(done) <= word * 64 + 64 && (done < batch_length || past(done) > word * 64),
        "the last one taken is in this word");
}

// ---- Giving back

const Slot* returned;
size_t returned_length, watched_place;  // where the watched bit's slot is among them, if it is
bool was_set;

size_t number_of(size_t offset) { return proof_ghost(0, offset) & 0xffff; }
bool is_in_slab(size_t place) { return returned[place].address - first.address < c.slab_bytes; }

void while_clearing(bool given) {
  if (given) proof_set_local("done", proof_any("slots done", kMostSlots));
  const size_t done = proof_local("done");
  const size_t first_open = *static_cast<uint16_t*>(as_pointer(proof_local("first_open")));
  holds(given, done < returned_length, "it keeps to the slots that it was given");
  holds(given, is_in_slab(done) && (watched_turn >= done || is_in_slab(watched_turn)),
        "it keeps to one slab");
  const bool is_set_now = is_set(words[watched_bit / 64], watched_bit);
  holds(given, is_set_now == (was_set && watched_place >= done), "just their bits are cleared");
  holds(given, first_open < word_count() && (watched_bit / 64 >= first_open || is_set_now),
        "words below first_open are full");
  if (!given) return;
  // The caller's part: they are distinct slots, and taken.
  const size_t number = number_of(returned[done].address - first.address);
  proof_assume(number < c.slots && (number == watched_bit) == (done == watched_place));
  proof_assume(done < node->taken);
}

}  // namespace

// A class without lanes, or one that is not dealing in them.
PROOF batch_take(size_t /*only*/) {
  auto& slabs = any_class();
  const size_t wanted = 1 + any_below("wanted - 1", kMostSlots), taken = node->taken;
  Slot* const out = &any_object<Slot>("out", wanted * sizeof(Slot));
  proof_assume(taken < c.slots);
  batch_length = min(wanted, c.slots - taken);
  batch = out + (wanted - batch_length);
  watched_turn = any_below("turn", kMostSlots);
  words_passed = node->first_open;
  proof_each(words, word_count(), sizeof *words, is_as_due, nullptr);
  define_nth_clear(0, 0);
  for (const size_t word : {nth_clear(0) / 64, watched_bit / 64}) {
    proof_assume(word >= words_passed || old_word(word) == UINT64_MAX);
  }

  replace("Slab::slot", +[](void*, void*, size_t number) { return slot_at(number); });
  replace("SlabMemory::prefault", +[] {});
  // It runs as it is. Naming the number spares the solver a comparison of two products.
  replace(
      "SizeClass::take_from::lambda", +[](void* closure, size_t place, size_t number) {
        const size_t watched = nth_clear(watched_turn);
        number == watched ? body(closure, place, watched) : body(closure, place, number);
      });
  proof_loop("Bitmap::take_lowest", 0, between_words);
  proof_loop("Bitmap::take_lowest", 1, within_a_word);
  proof_begin();
  const size_t count = slabs.take_from({&any_object<Segment<Plan>>("entry"), 0}, out, wanted, {});
  proof_end();
  proof_permit(&slabs, sizeof slabs, false);
  proof_permit(node, sizeof *node, true);
  proof_permit(slabs.ground_, sizeof *slabs.ground_, false);
  proof_permit(words, word_count() * sizeof *words, true);
  proof_permit(batch, batch_length * sizeof(Slot), true);
  proof_footprint("a batch fills the last of the places that are wanted");

  const size_t word = watched_bit / 64;
  proof_require(count == batch_length && node->taken == taken + count, "the count follows");
  proof_require(
      watched_turn >= count || batch[count - 1 - watched_turn] == slot_at(nth_clear(watched_turn)),
      "the batch has the lowest free slots, the lowest last");
  proof_require(words[word] == (old_word(word) | bits_below(past(count), word)),
                "just their bits are set");
  proof_require(
      node->first_open < word_count() && (word >= node->first_open || words[word] == UINT64_MAX),
      "words below first_open are full");
  proof_require(moved_to == (taken + count == c.slots ? List::kFull : List::kNone),
                "a slab moves to the full ones just when it is full");
}

// A batch that is dealt in lanes, of which bitmap.turns and bitmap.lane speak.
PROOF batch_in_lanes(size_t /*only*/) {
  auto& slabs = any_class();
  static size_t wanted, taken;
  static const Pick* picks;
  wanted = 1 + any_below("wanted - 1", kMostSlots), taken = node->taken;
  picks = &any_object<Pick>("picks", wanted);
  proof_assume(taken < c.slots);
  replace("Slab::slot", +[](void*, void*, size_t number) { return slot_at(number); });
  replace(
      "SlabMemory::prefault", +[](void*, Slab<Plan>, size_t bytes) {
        proof_require(bytes == c.slab_bytes,
                      "any slot of the slab may be next, so all is faulted in");
      });
  replace("Bitmap::take_lowest", +[] { proof_stop(); });
  replace("SizeClass::directions", +[] { return proof_any("directions"); });
  replace(
      "deal_in_lanes", +[](void*, Bitmap bitmap, size_t, const Pick* from, size_t count) {
        proof_require(bitmap.words_ == words && count != 0 &&
                          count <= min(min(wanted, c.slots - taken), kMostDealt) &&
                          from + count == picks + wanted,
                      "it deals free slots of the slab, for the last of the picks");
        batch_length = count;
      });
  Slot* const out = &any_object<Slot>("out", wanted * sizeof(Slot));
  const size_t count =
      slabs.take_from({&any_object<Segment<Plan>>("entry"), 0}, out, wanted, picks);
  proof_require(count == batch_length && node->taken == taken + count, "the count follows");
  proof_require(moved_to == (taken + count == c.slots ? List::kFull : List::kNone),
                "a slab moves to the full ones just when it is full");
}

PROOF batch_give_back(size_t /*only*/) {
  auto& slabs = any_class();
  const size_t taken = node->taken, total = slabs.taken_;
  returned_length = 1 + any_below("count - 1", kMostSlots);
  returned = &any_object<Slot>("slots", returned_length * sizeof(Slot));
  watched_place = proof_any("the watched bit's place", kMostSlots + 1);
  watched_turn = any_below("turn", kMostSlots);
  was_set = is_set(words[watched_bit / 64], watched_bit);
  proof_assume(is_in_slab(0) && (watched_bit / 64 >= node->first_open || was_set));
  proof_assume(node->list == (taken == c.slots ? List::kFull : List::kPartial));

  replace("Segment::position", +[] { return Segment<Plan>::Position{}; });
  replace("Slab::memory", +[] { return Range{first.address, c.slab_bytes}; });
  replace("Reciprocal::divide", +[](void*, size_t offset) { return number_of(offset); });
  proof_loop("SizeClass::give_back", 0, while_clearing);
  const size_t done =
      slabs.give_back(any_object<Segment<Plan>>("entry"), returned, returned_length);

  const bool is_set_now = is_set(words[watched_bit / 64], watched_bit);
  proof_require(done != 0 && done <= returned_length, "some of the slots are taken back");
  proof_require((watched_turn >= done || is_in_slab(watched_turn)) &&
                    (done == returned_length || !is_in_slab(done)),
                "they are all that follow the first in its slab");
  proof_require(is_set_now == (was_set && watched_place >= done), "just their bits are cleared");
  proof_require(watched_bit / 64 >= node->first_open || is_set_now,
                "words below first_open are full");
  proof_require(node->taken == taken - done && slabs.taken_ == total - done, "the counts follow");
  const List due = done == taken ? List::kWarm : taken == c.slots ? List::kPartial : List::kNone;
  proof_require(moved_to == due, "the slab moves to the list that its count names");
}

}  // namespace temper
