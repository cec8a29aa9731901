// A sample's place, in a class of any size, whichever system calls fail.
//
// Invariant: a place owns its pages just if it is mapped. Unless it is spoiled they trap by its
// means and are zero, but for the open pages of a live sample, which are the program's.
#include "contracts.h"
#include "kernel.h"
#include "linked.h"
#include "sample_contracts.h"

namespace temper {
namespace {

using Pool = SamplePool<Plan, Process>;
using Layout = SampleLayout<Plan>;

ClassPlan c;
Pool* pool;
Sample* sample;

bool is_closed(const Page& page) {
  const Seal seal = {sample->marked ? Seal::kMarker : Seal::kProtection, 0};
  return page.traps_by(seal) && page.opens_by(seal) && page.zero && page.plain && !page.shown;
}

void hand_over_place(bool taking, bool is_live) {
  const Range open = is_live ? Layout::open_pages(*sample) : Range{};
  holds(taking, !sample->marked || kernel.pages->has_marked(), "markers are real");
  hand_over(
      taking, sample->place,
      [=](const Page& page) {
        return sample->spoiled || page.is_in(open) ? !page.shown : is_closed(page);
      },
      "a place traps and is zero, but for a live sample's pages");
}

void any_pool() {
  auto& ground = any_object<Ground<Plan, Process>>("ground");
  any_kernel(Plan::page_size, ground.resources.pages);
  pool = &any_object<Pool>("pool");
  pool->bind(ground, any_object<Canary<Plan>>("secrets"));
  c.size = static_cast<uint32_t>(16 + 16 * any_bits("granules - 1", 26));
  sample = &any_object<Sample>("sample");
  sample->c = &c, sample->spoiled = false, sample->marked = any_bool("it traps by markers");
  sample->place = {any_pages("its place"),
                   Layout::stride(c) + any_pages("the rest of the segment", 26)};
  proof_assume(sample->place.start != 0);
  for (Sample** side : {&sample->below, &sample->above}) {
    Sample* const other = &any_object<Sample>("a neighbour");
    *side = any_bool("it has a record") ? other : nullptr;
  }
  Linked<Sample>::follow(sample);
  replace("Canary::write", +[](void*, uintptr_t at, size_t bytes) { require_writable(at, bytes); });
}

// A place that is no live sample's, nor held.
void require_idle() {
  const auto& of_class = pool->places_.classes_[c.index];
  if (!sample->mapped.get()) {
    proof_require(!sample->spoiled, "what was spoiled has gone with its pages");
    proof_require(its_list == &of_class.unmapped || (its_list == nullptr && kernel.refused),
                  "an unmapped place can serve again");
  } else {
    proof_require(its_list == (sample->spoiled ? nullptr : &of_class.vacant[sample->marked]),
                  "just a sound place is vacant");
    hand_over_place(false, false);
  }
  require_no_leak();
}

void any_live_sample() {
  const size_t size = any_bits("size", 30), start = 16 * any_bits("start", 52);
  sample->size.set(size), sample->start.set(start), sample->mapped.set(true);
  proof_assume(size <= capacity(c) && start >= sample->place.start + Plan::page_size &&
               start + max<size_t>(Layout::usable(c, size), 1) <= Layout::rear_guard(*sample));
}

}  // namespace

// The case is the logarithm of the alignment.
PROOF sample_allocate(size_t which) {
  any_pool();
  sample->mapped.set(true);
  const size_t size = any_bits("size", 30), alignment = size_t{1} << which;
  const Kind kind = any_kind("kind - 1");
  proof_assume(size <= capacity(c));
  replace("Places::take", +[] { return hand_over_place(true, false), sample; });
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  const uint32_t live = pool->live_in_[c.index];
  const uintptr_t block = pool->allocate(c, size, alignment, kind, any_object<Stack>("stack"));
  proof_possible(block != 0, "a sample");
  proof_require(pool->live_in_[c.index] == live + (block != 0), "its class's samples are counted");
  if (block == 0) return require_idle();
  const size_t end = block + Layout::usable(c, size),
               rear = sample->place.start + Layout::stride(c) - Plan::page_size;
  proof_require(block % max<size_t>(alignment, 16) == 0 && block + size <= end,
                "it is aligned and big enough");
  proof_require(block >= sample->place.start + Plan::page_size && end <= rear &&
                    rear - end <= max<size_t>(alignment, 16),
                "it lies between guards, against the rear one");
  proof_require(sample->judge(block) == Mistake::kNone && sample->size.get() == size &&
                    sample->kind == kind && its_list == &pool->live_,
                "it is live, with its size and kind");
  proof_require(!watched.is_in(pages_of(between(block, rear))) || watched.is_fresh(),
                "its pages are fresh");
  hand_over_place(false, true), require_no_leak();
}

// From any address to the record of the place around it. The case is a class.
PROOF sample_find(size_t index) {
  const size_t stride = Layout::stride(Plan::classes[index]), most = kSegmentBytes / stride;
  const size_t places = 1 + any_below("places - 1", max<size_t>(most, 1)),
               number = any_below("place", max<size_t>(most, 1));
  static Segment<Plan> segment;
  const uintptr_t base = (1 + any_bits("segment - 1", 55 - Plan::segment_shift)) * kSegmentBytes,
                  address = proof_any("address");
  auto& header =
      any_object<SampleSegment>("header", sizeof(SampleSegment) + places * sizeof(Sample*));
  header = {&Plan::classes[index], stride, places};
  segment.publish_bare(base, &header);
  the_address = address, the_entry = &segment, rely_on_the_directory();
  static Sample* other;
  sample = &any_object<Sample>("sample"), other = &any_object<Sample>("another");
  proof_assume(number < places);
  sample->place = {base + number * stride,
                   number + 1 == most ? kSegmentBytes - number * stride : stride};
  static size_t own;
  own = number;
  replace(
      "SampleSegment::sample", +[](void* of, size_t wanted) {
        auto* const link = body<Atomic<Sample*>*>(of, wanted);
        link->store<kRelaxed>(wanted == own                 ? sample
                              : any_bool("it has a record") ? other
                                                            : nullptr);
        return link;
      });
  const bool is_inside = sample->place.start <= address && address < sample->place.end();
  proof_require(
      (Layout::find(any_object<Directory<Plan>>("directory"), address) == sample) == is_inside,
      "just the addresses of a place lead to its record");
}

PROOF sample_check(size_t /*only*/) {
  any_pool(), any_live_sample();
  const bool is_intact = sample_is_intact = any_bool("it is intact");
  replace("SamplePool::is_intact", pool_is_intact);
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  proof_assume(c.size == Plan::classes[c.index].size);
  replace("SlotChecks::is_near_enough", checks_is_near_enough);
  const auto phase = static_cast<uint8_t>(any_below("phase", 4));
  sample->phase.store<kRelaxed>(phase), sample->kind = any_kind("its kind - 1");
  const uintptr_t address = proof_any("address");
  const size_t claimed = proof_any("claimed size");
  const Kind kind = any_kind("claimed kind - 1");
  const bool sized = any_bool("sized"), is_close = is_near_its_size(c, sample->size.get(), claimed);
  proof_freeze(sample);
  Mistake due = is_intact ? Mistake::kNone : Mistake::kOverflow;
  if (sized && Plan::sized_free != SizedFree::kOff && claimed != sample->size.get() && !is_close)
    due = Mistake::kWrongSize;
  if (Plan::kind_mismatch && kind != sample->kind) due = Mistake::kMismatch;
  if (phase != Sample::kLive) due = Mistake::kDoubleFree;
  if (phase == Sample::kUnused || address != sample->start.get()) due = Mistake::kInvalidFree;
  proof_require(pool->check(*sample, address, sized ? Claim(kind, claimed) : Claim(kind)) == due,
                "exactly the live, intact samples pass, and a mistake is named");
}

// malloc_usable_size and the size of an object, for any address that leads to a sample.
PROOF sample_measure(size_t /*only*/) {
  any_pool(), any_live_sample();
  const auto phase = static_cast<uint8_t>(any_below("phase", 4));
  sample->phase.store<kRelaxed>(phase);
  replace("SamplePaths::find", +[] { return sample; });
  const uintptr_t address = proof_any("address"), start = sample->start.get();
  const bool interior = any_bool("any pointer will do");
  Misuse otherwise;
  size_t usable = 0;
  const bool measured = SamplePaths<Plan, Process>::measure(as_pointer(address), heap.root_,
                                                            otherwise, interior, usable);
  proof_require(
      measured == (phase == Sample::kLive && (interior ? address >= start : address == start)),
      "just a live sample has a size");
  const uintptr_t end = start + (Plan::exact_canaries ? sample->size.get() : capacity(c));
  proof_require(
      measured ? usable == excess(end, address) : otherwise.address == address && otherwise,
      "it ends where its block does");
}

// The case is 0 for a free, 1 for the end of its quarantine, and 2 for mapping a place.
PROOF sample_place(size_t which) {
  any_pool();
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  const size_t held_bytes = pool->held_bytes_, vacant_bytes = pool->places_.vacant_bytes();
  replace(
      "IndexList::front", +[](IndexList<Sample*>* list) {
        proof_require(list == its_list, "the oldest is next");
        return list->front_ = sample, body<Sample*>(list);  // which is any
      });
  if (which == 0) {
    any_live_sample();
    its_list = &pool->live_, second = page_at(sample->place.start);
    kernel.mixed = Layout::open_pages(*sample);
    hand_over_place(true, true);
    replace(
        "SamplePool::let_go", +[] {
          proof_require(
              pool->held_.size() > Plan::sample_blocks || pool->held_bytes_ > Pool::kMostHeld,
              "the quarantine is left only when it is full");
        });
    replace("Linux::wipe", +[] {});  // of pages that can be neither dropped nor marked
    proof_loop("SamplePool::release", 0, [](bool) {});
    const uint32_t live = pool->live_in_[c.index];
    pool->release(*sample, any_object<Stack>("stack"));
    proof_require(pool->live_in_[c.index] == live - 1 &&
                      pool->held_bytes_ == held_bytes + sample->place.bytes,
                  "it is counted as held, and no longer as live");
    proof_require(
        sample->judge(sample->start.get()) == Mistake::kDoubleFree && its_list == &pool->held_,
        "a freed sample is held");
    proof_require(!sample->spoiled || kernel.refused || kernel.locks_all,
                  "it traps, unless the kernel refuses");
    return hand_over_place(false, false), require_no_leak();
  }
  if (which == 1) {
    sample->mapped.set(true), sample->spoiled = any_bool("it is spoiled");
    its_list = &pool->held_, hand_over_place(true, false);
    pool->let_go();
    proof_require(pool->held_bytes_ == held_bytes - sample->place.bytes, "it is no longer held");
  } else {
    sample->mapped.set(false), its_list = &pool->places_.classes_[c.index].unmapped;
    replace("Places::make_record", +[] { return true; });
    pool->places_.resting_ = 0;
    const size_t spent = kernel.pages->spent_.value_;
    const bool added = pool->places_.add(c, any_bool("by markers"), *pool->ground_);
    proof_require(added == sample->mapped.get(), "it says what it did");
    size_t like = 0;
    for (const Sample* other : {sample->below, sample->above}) {
      like += other != nullptr && other->mapped.get() && other->marked == sample->marked;
    }
    proof_require(kernel.pages->spent_.value_ == (added ? spent + 1 - like : spent),
                  "each run of like places is counted as one mapping");
  }
  const bool is_vacant = sample->mapped.get() && !sample->spoiled;
  proof_require(
      pool->places_.vacant_bytes() == vacant_bytes + (is_vacant ? sample->place.bytes : 0),
      "vacant places are counted");
  require_idle();
}

}  // namespace temper
