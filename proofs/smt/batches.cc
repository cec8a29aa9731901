// A batch of any length leaves a slab, or goes back to it, in a class of any shape.
#include "class_contracts.h"

namespace temper {
namespace {

OneSlab slab;  // at hand
size_t watched_place;

// A class in any state, and any of its slabs, whose bitmap is the one in memory.
void any_slab(const char* subject) {
  any_class(true);
  bitmap.slab = picked.slab = slab = {listed, any_slab_index()};
  other_index = slab.index;
  proof_assume(our_class.lanes == 0 ||
               (is_power_of_two(our_class.lanes) && our_class.lanes <= our_class.slots));
  holds_of_all(true), proof_assume(has_sound_node(slab));
  watched_place = any_below("place", kMostSlots);
  replace("Slab::slot", slab_slot), proof_subject(subject);
}

// ---- Taking

Tracked at_first;
size_t batch_length;

void take_any_batch(const char* subject) {
  any_slab(subject);
  dealing.wanted = proof_any("wanted", kMostSlots);
  dealing.out = &any_object<Slot>("out", dealing.wanted * sizeof(Slot));
  at_first = tracked;
  replace("SizeClass::take_from", class_take_from),
      replace("SlabMemory::prefault", memory_prefault);
  replace("Bitmap::take_lowest", bitmap_take_lowest), replace("deal_in_lanes", lanes_deal);
}

// Makes the call, so that the contract of a step within it can be proved.
void take_for_a_step(const Pick* picks) {
  if (any_bool("there is no call")) return;  // every other path ends with the step
  replace(
      "SizeClass::take_from",
      +[](Slabs* of, OneSlab from, Slot* out, size_t wanted, const Pick* with) {
        return body<size_t>(of, from, out, wanted, with);
      });
  proof_assume(slab.node().list == List::kPartial && dealing.wanted != 0);
  slabs->take_from(slab, dealing.out, dealing.wanted, picks);
}

size_t place_in_out(size_t place) { return dealing.wanted - batch_length + place; }

bool has_come() { return tracked.owner != at_first.owner; }

// A slot comes into hand when it is dealt.
void deal(void* closure, size_t place, size_t number) {
  const Slot slot = slab.slot(our_class, number);
  proof_require(place < batch_length, "a batch keeps to its places");
  body(closure, place, number);
  proof_require(dealing.out[place_in_out(place)] == slot, "a place gets the slot with that number");
  if (slot != tracked.slot) return;
  proof_require(tracked.owner == Owner::kSlab, "only a slot that its slab owns is dealt");
  pass_to(Owner::kHand), tracked.array = dealing.out, tracked.place = place_in_out(place);
}

// `is_dealt` says which of the batch's places have been filled.
template <class IsDealt>
void holds_of_what_was_dealt(bool given, IsDealt is_dealt) {
  const size_t its_place = tracked.place - place_in_out(0);
  holds(given,
        !has_come() ||
            (at_first.owner == Owner::kSlab && tracked.owner == Owner::kHand && has_tracked(slab) &&
             tracked.array == dealing.out && its_place < batch_length && is_dealt(its_place) &&
             dealing.out[tracked.place] == tracked.slot),
        "a slot that is dealt stays in its place");
  const size_t at = place_in_out(0);
  holds(given,
        !is_dealt(0) ||
            dealing.out[at].address - start_of(slab) <= our_class.slab_bytes - our_class.size,
        "it lies in the slab");
  const size_t place = probe - at;
  if (place >= batch_length || !is_dealt(place)) return;
  holds(given, agrees_with_entry(dealing.out[probe], has_come() && place == its_place),
        "a batch names just its own slots, each once");
}

// Fewer bits are set than there are slots. What holds of the tracked bit then holds of this one.
size_t any_clear_bit() {
  const size_t clear = any_below("a clear bit", kMostSlots);
  return proof_assume(clear < our_class.slots), clear;
}

// `open` has the bits of the word that are still clear.
void holds_of_the_search(bool given, uint64_t open) {
  const size_t word = proof_local("word"), left = proof_local("count");
  holds(given, left <= batch_length, "it keeps to the batch");
  holds_of_what_was_dealt(given, [=](size_t place) { return place >= left; });
  if (has_tracked(slab)) {
    const bool is_set = tracked_bit / 64 == word ? (open >> tracked_bit % 64 & 1) == 0 : is_taken();
    holds(given, agrees_with_bit(is_set) && (tracked_bit / 64 >= word || is_set),
          "just the slots that were dealt are taken, and no free one is passed by");
  }
  if (!given || left == 0) return;
  const size_t clear = any_clear_bit();
  proof_assume(clear / 64 == word ? (open >> clear % 64 & 1) != 0 : clear / 64 > word);
}

void between_words(bool given) {
  if (given) {
    proof_set_local("word", any_below("word", kMostSlots / 64 + 1));
    proof_set_local("count", proof_any("slots to take", kMostSlots));
  }
  holds(given, proof_local("word") < words_in_bitmap() && proof_local("count") != 0,
        "it keeps to the bitmap, and goes on only for more");
  holds_of_the_search(given, ~bitmap.words[proof_local("word")]);
}

void within_a_word(bool given) {
  if (given) proof_set_local("count", proof_any("slots to take", kMostSlots));
  holds_of_the_search(given, proof_local("open"));
}

// ---- Dealing in lanes. Bit n of a mask is the turn that fills the nth place from the end.

struct {
  uint64_t* turns;  // the walk's
  uint64_t served;
  uint64_t due;  // the two together
  Range part;    // of the slab, that is being walked
  bool is_upward;
} lanes;

// `dealt` has the bits of a word that were dealt, and that the bitmap has yet to show.
void holds_of_the_lanes(bool given, size_t word = 0, uint64_t dealt = 0) {
  holds(given,
        (lanes.served & *lanes.turns) == 0 &&
            ((lanes.served | *lanes.turns) & ~bits_below(batch_length, 0)) == 0,
        "no turn is served twice");
  holds_of_what_was_dealt(given, [](size_t place) {
    return (lanes.served >> (batch_length - 1 - place) % 64 & 1) != 0;
  });
  if (!has_tracked(slab)) return;
  const bool is_set =
      is_taken() || (tracked_bit / 64 == word && (dealt >> tracked_bit % 64 & 1) != 0);
  holds(given, agrees_with_bit(is_set), "just the slots that were dealt are taken");
  holds(given, tracked_bit / 64 >= slab.node().first_open || is_taken(), "no bit is cleared");
}

// `serve` is that of deal_in_lanes(). A proof of this starts from any part and any turns.
void bitmap_walk(Bitmap* of, size_t begin, size_t end, void* serve) {
  const Contract contract;
  if (contract.proving) {
    begin = any_below("begin", kMostSlots), end = proof_any("end", kMostSlots);
    *lanes.turns = proof_any("turns"), lanes.served = proof_any("turns served");
  }
  const auto forget_the_batch = [] {
    proof_forget(dealing.out), proof_forget(bitmap.words);
    tracked.owner = any_owner(), tracked.array = dealing.out;
    tracked.place = any_below("place", kMostSlots);
  };
  if (contract.proving) forget_the_batch();
  contract.needs(
      of->words_ == bitmap.words && begin < end && end <= our_class.slots && *lanes.turns != 0,
      "a lane is a part of the slab, and is walked only for a turn");
  holds_of_the_lanes(contract.proving);
  lanes.part = between(begin, end), lanes.due = lanes.served | *lanes.turns;
  if (contract.proving) {
    proof_begin(), body(of, begin, end, serve), proof_end();
    proof_permit(nullptr, SIZE_MAX, false);
    proof_permit(dealing.out + place_in_out(0), batch_length * sizeof(Slot), true);
    proof_permit(bitmap.words, Bitmap::bytes_for(our_class.slots), true);
    proof_footprint("a walk writes just the batch and the bitmap");
  } else {
    forget_the_batch();
    *lanes.turns = proof_any("turns left"), lanes.served = proof_any("turns served");
  }
  holds_of_the_lanes(!contract.proving);
  contract.gives((lanes.served | *lanes.turns) == lanes.due, "no turn is lost");
  contract.gives(end - begin != our_class.slots || *lanes.turns == 0,
                 "the whole slab serves every turn");
  if (contract.proving) proof_possible(has_come(), "a slot"), proof_stop();
}

size_t word_at_step(size_t step) {
  return lanes.is_upward ? lanes.part.start / 64 + step : (lanes.part.end() - 1) / 64 - step;
}

uint64_t open_in_lane(size_t word) {
  return bits_below(lanes.part.end(), word) & ~bits_below(lanes.part.start, word) &
         ~bitmap.words[word];
}

void holds_of_a_walk(bool given, size_t step, uint64_t open) {
  const auto steps_to = [](size_t bit) {
    return lanes.is_upward ? bit / 64 : words_in_bitmap() - 1 - bit / 64;
  };
  holds(given, (lanes.served | *lanes.turns) == lanes.due, "no turn is lost");
  if (lanes.part.bytes != our_class.slots) return;
  holds(given, !has_tracked(slab) || steps_to(tracked_bit) >= step || is_taken(),
        "no free slot is passed by");
  if (!given || *lanes.turns == 0) return;
  const size_t clear = any_clear_bit();
  proof_assume(steps_to(clear) == step ? (open >> clear % 64 & 1) != 0 : steps_to(clear) > step);
}

void along_a_lane(bool given) {
  if (given) proof_set_local("step", proof_any("step", kMostSlots / 64 + 1));
  const size_t step = proof_local("step");
  holds(given, *lanes.turns != 0, "a walk ends with its turns");
  holds_of_the_lanes(given);
  holds_of_a_walk(given, step, UINT64_MAX);
}

void within_a_lanes_word(bool given) {
  const size_t step = proof_local("step"), word = word_at_step(step);
  const uint64_t open = proof_local("open"), were_open = open_in_lane(word);
  holds(given, (open & ~were_open) == 0 && proof_local("wanted") == (*lanes.turns != 0),
        "it deals what is open, while there are turns");
  holds_of_the_lanes(given, word, were_open ^ open);
  holds_of_a_walk(given, step, open);
}

const uint64_t* turns_of;

// Each turn has been served, is the next walk's, or is one lane's from `next_lane` on.
void holds_of_the_turns(bool given, size_t next_lane, size_t turns_made) {
  uint64_t seen = lanes.served | *lanes.turns, twice = lanes.served & *lanes.turns;
  for (size_t lane = 0; lane < kMostLanes; lane++) {
    const uint64_t turns = turns_of[lane] & (0 - uint64_t{lane >= next_lane});
    twice |= turns & (seen | (0 - uint64_t{lane >= our_class.lanes})), seen |= turns;
  }
  holds(given, twice == 0 && seen == bits_below(turns_made, 0), "each turn is served once");
}

const Pick* take_any_batch_in_lanes(const char* subject) {
  take_any_batch(subject);
  proof_assume(our_class.lanes != 0);
  batch_length = min(min<size_t>(dealing.wanted, our_class.slots - slab.node().taken), kMostDealt);
  replace("Bitmap::take_within", bitmap_walk);
  // A class that is not busy is not at issue.
  slabs->list(List::kFull).size_ = Slabs::kBusy, slabs->remote_ = 0, our_class.choices = 0;
  return &any_object<Pick>("picks", dealing.wanted);
}

// ---- Giving back

Slot* returned;
size_t returned_length;
bool was_taken;

bool is_in_slab(size_t place) {
  return returned[place].address - start_of(slab) < our_class.slab_bytes;
}

// What a caller shows of the tracked pair holds of each entry: it is a slot, of the slab it lies
// in.
void name_the_slot(size_t place) {
  named = {slab, any_below("its number", kMostSlots)};
  proof_assume(named.number < our_class.slots);
  proof_assume(returned[place] == slab.slot(our_class, named.number));
}

void while_clearing(bool given) {
  if (given) proof_set_local("done", proof_any("slots done", kMostSlots));
  const size_t done = proof_local("done"), its_place = place_from(returned);
  const size_t first_open = in_memory<uint16_t>("first_open");
  holds(given, done < returned_length, "it keeps to the slots that it was given");
  holds(given,
        is_in_slab(done) && (watched_place >= done || is_in_slab(watched_place)) &&
            (its_place >= done || has_tracked(slab)),
        "it keeps to one slab");
  holds(given, first_open < words_in_bitmap(), "first_open names a word");
  if (has_tracked(slab)) {
    holds(given, is_taken() == (was_taken && its_place >= done), "just their bits are cleared");
    holds(given, tracked_bit / 64 >= first_open || is_taken(), "words below first_open are full");
  }
  if (!given) return;
  name_the_slot(done);
  // They are distinct, and their bits were set.
  proof_assume(done + (has_tracked(slab) && was_taken && its_place > done) < slab.node().taken);
}

}  // namespace

PROOF batch_lowest(size_t /*only*/) {
  take_any_batch("Bitmap::take_lowest");
  batch_length = min<size_t>(dealing.wanted, our_class.slots - slab.node().taken);
  replace(
      "SizeClass::take_from::lambda", +[](void* closure, size_t place, size_t number) {
        proof_require(!has_tracked(slab) || number <= tracked_bit || tracked.owner != Owner::kSlab,
                      "the lowest free slot is next");
        deal(closure, place, number);
      });
  proof_loop("Bitmap::take_lowest", 0, between_words);
  proof_loop("Bitmap::take_lowest", 1, within_a_word);
  take_for_a_step(nullptr);
}

// The case is the direction: 1 is upward. Only deal_in_lanes() can make the call.
PROOF batch_walk(size_t upward) {
  const Pick* picks = take_any_batch_in_lanes("Bitmap::take_within");
  our_class.lanes = 1, lanes.is_upward = upward != 0;
  replace(
      "deal_in_lanes", +[](void* of, Bitmap from, size_t, void* with, size_t count, void* deal) {
        body(of, from, size_t{lanes.is_upward}, with, count, deal);
      });
  replace(
      "SizeClass::take_from::lambda", +[](void* closure, size_t place, size_t number) {
        proof_require(number - lanes.part.start < lanes.part.bytes, "a slot is its lane's");
        deal(closure, place, number);
        lanes.served |= uint64_t{1} << (batch_length - 1 - place) % 64;
      });
  proof_loop("deal_in_lanes", 0, [](bool given) {
    lanes.turns = &in_memory<uint64_t>("turns");
    if (given) proof_set_local("turn", batch_length);
  });
  proof_loop("deal_in_lanes", 1, [](bool given) {
    if (given) proof_set_local("lane", 0), in_memory<uint64_t>("turns") = 1;
  });
  proof_loop("Bitmap::take_within", 0, along_a_lane);
  proof_loop("Bitmap::take_within", 1, within_a_lanes_word);
  take_for_a_step(picks);
}

PROOF batch_in_lanes(size_t /*only*/) {
  static const Pick* picks;
  picks = take_any_batch_in_lanes("deal_in_lanes");
  proof_loop("deal_in_lanes", 0, [](bool given) {
    if (given) proof_set_local("turn", proof_any("turn", kMostDealt));
    lanes.turns = &in_memory<uint64_t>("turns"), turns_of = &in_memory<uint64_t>("turns_of");
    const size_t next = proof_local("turn");
    holds(given, next <= batch_length, "it keeps to the picks");
    holds_of_the_turns(given, 0, next);
    if (watched_place >= next) return;
    const size_t lane = size_t(picks[dealing.wanted - 1 - watched_place]) & (our_class.lanes - 1U);
    holds(given, (turns_of[lane] >> watched_place % 64 & 1) != 0, "each turn is its pick's lane's");
  });
  proof_loop("deal_in_lanes", 1, [](bool given) {
    if (given) proof_set_local("lane", proof_any("lane", kMostLanes));
    const size_t lane = proof_local("lane");
    holds(given, lane <= our_class.lanes, "it keeps to the lanes");
    holds_of_the_turns(given, lane, batch_length), holds_of_the_lanes(given);
  });
  take_for_a_step(picks);
}

PROOF batch_take(size_t /*only*/) {
  take_any_batch("SizeClass::take_from");
  const Pick* picks =
      kAnyLanes && our_class.lanes != 0 ? &any_object<Pick>("picks", dealing.wanted) : nullptr;
  const size_t taken = slab.node().taken;
  const Slot bystander = watched_place < dealing.wanted ? dealing.out[watched_place] : Slot{};
  const size_t count = slabs->take_from(slab, dealing.out, dealing.wanted, picks);
  proof_require(slab.node().taken == taken + count && count == dealing.count, "the count follows");
  proof_require(picks != nullptr || count == min(dealing.wanted, our_class.slots - taken),
                "a slab gives all that it can");
  proof_require(watched_place >= dealing.wanted - count || dealing.out[watched_place] == bystander,
                "the other places are left alone");
}

PROOF batch_give_back(size_t /*only*/) {
  any_slab("SizeClass::give_back");
  listed->word_.store<kRelaxed>(listed->word() | any_bits("arena and class", Plan::segment_shift));
  returned_length = proof_any("count", kMostSlots);
  returned = &any_object<Slot>("slots", returned_length * sizeof(Slot));
  tracked.array = returned;
  tracked.place = any_bool("it is among them") ? any_below("its place", kMostSlots) : kNowhere;
  const size_t taken = slab.node().taken, total = slabs->taken_;
  was_taken = has_tracked(slab) && is_taken();
  proof_assume(returned_length != 0 && taken != 0), name_the_slot(0);
  proof_freeze(returned);
  replace("SizeClass::give_back", class_give_back);
  replace("Segment::position", position_of_slot), replace("Reciprocal::divide", number_of_slot);
  proof_loop("SizeClass::give_back", 0, while_clearing);
  const size_t done = slabs->give_back(*listed, returned, returned_length);
  proof_require((watched_place >= done || is_in_slab(watched_place)) &&
                    (done == returned_length || !is_in_slab(done)),
                "they are all that follow the first in its slab");
  proof_require(slab.node().taken == taken - done && slabs->taken_ == total - done,
                "the counts follow");
  proof_require((slab.node().list == List::kWarm) == (done == taken), "an empty slab is warm");
}

}  // namespace temper
