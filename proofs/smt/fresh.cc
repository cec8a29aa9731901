// The start leaves no segment and no cache, so that each slot is its slab's. What is made later
// keeps the heap's invariant from its first moment.
#include "registry_contracts.h"
#include "slot_contracts.h"
#include "thread_contracts.h"

namespace temper {
namespace {

void* zeroed(const char* name, size_t bytes) {
  return __builtin_memset(proof_object(name, bytes), 0, bytes);
}

// A list with any other members, of which `back` is the last.
void set_any_list(IndexList<OneCache*>& list, OneCache* back) {
  list.back_ = back;
  if (back == nullptr) return;
  back->links = {any_bool("it is alone") ? nullptr : &any_object<OneCache>("another"), nullptr};
}

}  // namespace

// A segment's metadata is zero when it is claimed, and again if its records are given up; a slab's
// pages are zero when it opens.
PROOF fresh_slots(size_t index) {
  our_class = Plan::classes[index], has_real_strides = true;
  track_a_slot_of_the_class();
  auto& segment = any_object<Segment<Plan>>("entry");
  segment.publish(kSegmentBytes, 0, our_class, zeroed("metadata", our_class.metadata_bytes));
  the_slab = {&segment, any_below("slab", our_class.slabs)}, is_tracked_here = true;
  slabs = static_cast<Slabs*>(zeroed("class", sizeof(Slabs)));
  kernel.pages = &any_object<Pages<Plan, Process>>("pages");
  bitmap = {the_slab, the_slab.bitmap(our_class).words_};
  the_slot = tracked.slot = the_slab.slot(our_class, tracked_bit);
  watched_address = as_address(zeroed("the watched byte", 1));
  pass_to(Owner::kSlab);
  proof_require(has_sound_node(the_slab), "a slab that was never carved has a sound node");
  holds_of_the_bit(false);
  holds_of_the_heap(false, OneThread{});
}

// The check before the first block of a slot that is longer than a page, whatever its length.
PROOF first_use(size_t /*only*/) {
  const size_t bytes = Plan::page_size + 16 + 16 * any_bits("more granules", 26);
  the_bytes = {as_address(proof_region("the slot", bytes, 16)), bytes};
  watched_address = the_bytes.start + any_bits("byte", 31);
  rely_on_vectors();
  replace(
      "Linux::touch", +[](uintptr_t address) {
        proof_require(is_within({address, 16}, the_bytes), "only its own pages are touched");
      });
  replace(
      "Linux::discard", +[](Range range) {
        proof_require(is_within(range, the_bytes) && range.start >= the_bytes.start + 64 &&
                          (range.start | range.bytes) % Plan::page_size == 0,
                      "just its inner pages are discarded");
        if (any_bool("the pages are locked")) return false;
        return __builtin_memset(as_pointer(range.start), 0, range.bytes), true;
      });
  const bool is_clean = SlotChecks<Plan, Process>::is_clean_at_first_use(the_bytes);
  proof_possible(is_clean, "a clean slot");
  proof_require(!is_clean || is_zero_where_watched(the_bytes), "a slot that passes is zero");
}

// For a bin of any shape.
PROOF bin_layout(size_t /*only*/) {
  auto& cache = any_object<OneCache>("cache");
  const auto& c = any_object<ClassPlan>("the class");
  const size_t place = any_bits("place", 32), queue_at = size_t{c.bin_at} + c.magazine;
  proof_require(cache.magazine(c) + place == &cache.entry(c.bin_at, place) &&
                    cache.queue(c) + place == &cache.entry(queue_at, place) &&
                    cache.shuffle(c) + place == &cache.entry(queue_at + c.queue, place),
                "the hot paths and the slow ones agree on where each entry is");
}

// The case is the class, as choose_class() takes it, plus 256 times: 0 for a new cache, 1 for a
// spare one, 2 to retire one, and 3 for the one that stands in until a thread has its own.
PROOF fresh_cache(size_t which) {
  choose_class(which % 256), which /= 256;
  auto& threads = any_object<Threads>("registry");
  auto& resources = any_object<Resources<Plan, Process>>("resources");
  OneCache& cache = any_object<OneCache>("cache", OneCache::bytes());
  open_cache = &cache;
  track_any_slot(&any_object<OneCache>("another cache"), places(longest));
  proof_assume(probe < places(*the_class));
  if (which == 3) {
    __builtin_memset(static_cast<void*>(&cache), 0, OneCache::bytes());
    __builtin_memmove(static_cast<void*>(&cache), &OneThread::kNoCache, sizeof cache);
    return holds_of_a_spare(false, cache);
  }
  replace("Linux::touch", +[] {});
  replace(
      "Linux::discard", +[](Range range) {
        proof_require(is_within(range, open_cache->entries()), "only its entries are discarded");
        if (any_bool("the pages are locked")) return false;
        return __builtin_memset(open_cache->magazine({}) +
                                    (range.start - open_cache->entries().start) / sizeof(Slot),
                                0, range.bytes),
               true;
      });
  rely_on_metadata(), next_piece = &cache, let_every_lock_be_free();
  replace("RandomStream::refill", stream_refill);
  resources.supply_.data_.random.left_ = proof_any("bytes left", kRandomBytes);
  replace("ThreadRegistry::make_cache", registry_make_cache);
  replace("ThreadRegistry::retire_cache", registry_retire_cache);
  rely_on_random_stream();
  OneCache* const other = any_bool("there is none") ? nullptr : &any_object<OneCache>("a last one");
  set_any_list(threads.active_, which == 2 ? &cache : other);
  set_any_list(threads.spare_, which == 2 ? other : which == 1 ? &cache : nullptr);
  if (which == 2)
    return proof_subject("ThreadRegistry::retire_cache"), threads.retire_cache(&cache);
  if (which == 1) holds_of_a_spare(true, cache);
  // What holds of the arbitrary class's bin holds of each.
  for (const ClassPlan& each : Plan::classes) proof_assume(which == 0 || !cache.in_use(each));
  proof_loop("Cache::choose_next", 0,
             [](bool /*given*/) { proof_require(false, "no bin is in use"), proof_stop(); });
  proof_subject("ThreadRegistry::make_cache");
  proof_possible(threads.make_cache(resources) == &cache, "a cache");
}

}  // namespace temper
