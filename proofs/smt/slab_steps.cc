// Opening, purging and unmapping slabs keep a class's invariant, whichever system calls fail.
#include "class_contracts.h"
#include "segment_contracts.h"

namespace temper {
namespace {

const Then* at_first;

// With a result of true, just one slab has become partial, with no slot taken.
template <class... Arguments>
bool opens_a_slab(Arguments... arguments) {
  const Contract contract;
  const Then before;
  const bool opened = step_on_purged_slabs(contract.proving, any_bool("it opens"), arguments...);
  contract.gives(slabs->list(List::kPartial).size() == before.partial + opened,
                 "one slab becomes partial, or none");
  const SlabNode& node = the_slab.node();
  if (is_open(before.list) || !is_open(node.list)) return opened;
  contract.gives(opened && node.list == List::kPartial && node.taken == 0,
                 "it has every slot free");
  if (!contract.proving) return opened;
  const SegmentHeader& header = the_slab.segment->header();
  proof_require(header.open == before.header.open + 1 &&
                    header.mapped == before.header.mapped + !before.mapped &&
                    slabs->mapped_ == before.strides + !before.mapped,
                "it is counted");
  if (before.mapped || !the_slab.has_guard(our_class)) return opened;
  proof_require(the_slab.gap_node().seal || (kernel.pages->thinned() != 0 && !has_gone_well()),
                "a guard is lost only when the kernel or the budget refuses it, and is counted");
  return opened;
}

List reopened_from;

bool class_reopen(Slabs* of, List name) {
  Contract().needs(name == List::kEmpty || name == List::kQuarantine, "a purged slab is reopened");
  reopened_from = name;
  return opens_a_slab(of, name);
}

bool class_carve(Slabs* of) { return opens_a_slab(of); }

// What giving up addresses leaves as it was.
struct Lists {
  void hold(bool given) const {
    holds(given,
          the_slab.node().list == of_the_slab && listed->header().open == open &&
              slabs->list(List::kQuarantine).size() == held,
          "no slab changes its list");
  }

  List of_the_slab = the_slab.node().list;
  size_t open = listed->header().open, held = slabs->list(List::kQuarantine).size();
};

const Lists* lists_at_first;

void class_unmap_idle(Slabs* of, const Segment<Plan>* segment) {
  const Contract contract;
  contract.needs(segment == listed && segment->header().open == 0, "the segment is idle");
  const Lists lists;
  const Then before;
  holds_of_all(contract.proving);
  contract.proving ? body(of, segment) : forget_the_class();
  holds_of_all(!contract.proving), lists.hold(!contract.proving);
  contract.gives(!is_open(before.list) || before.is_so_now(),
                 "a slab that has pages is left alone");
}

size_t memory_unmap_run(void* memory, OneSlab first) {
  const Contract contract;
  contract.needs(first.index < our_class.slabs && SlabMemory<Plan, Process>::is_purged(first),
                 "a run starts with a purged slab");
  const Lists lists;
  const size_t count =
      step_on_purged_slabs(contract.proving, any_bits("strides", 31), memory, first);
  return lists.hold(!contract.proving), count;
}

uintptr_t memory_find_dirty_slot(void* memory, OneSlab slab) {
  const Contract contract;
  contract.needs(slab.index < our_class.slabs, "the slab is one of its segment's");
  return contract.proving ? only_reads<uintptr_t>(memory, slab) : proof_ghost(4, 0);
}

// Each turn of a loop starts and ends with the invariant.
void between_turns(bool given) {
  if (given) forget_the_class();
  holds_of_all(given);
  holds(given, !is_open(at_first->list) || at_first->is_so_now(),
        "a slab that has pages is left alone");
}

void between_runs(bool given) { between_turns(given), lists_at_first->hold(given); }

}  // namespace

// The case is 0 for an empty slab, and 1 for one in quarantine.
PROOF slab_reopen(size_t which) {
  any_class(true), holds_of_all(true);
  const Then before;
  at_first = &before;
  replace("SizeClass::reopen", class_reopen);
  proof_subject("SizeClass::reopen");
  static size_t length_before = SIZE_MAX;
  proof_loop("SizeClass::reopen", 0, [](bool given) {
    between_turns(given);
    const size_t length = slabs->list(reopened_from).size();
    if (given) length_before = length;
    holds(given, given || length < length_before, "each turn shortens the list");
    const Then now;
    holds(given,
          is_open(now.list) == is_open(at_first->list) && now.mapped == at_first->mapped &&
              now.partial == at_first->partial && now.strides == at_first->strides &&
              now.header.open == at_first->header.open &&
              now.header.mapped == at_first->header.mapped,
          "a slab whose place is taken is merely set aside");
  });
  const bool opened = slabs->reopen(which == 0 ? List::kEmpty : List::kQuarantine);
  proof_possible(opened, "a slab");
  proof_require(!opened || which == 0 || picked.is_oldest,
                "the quarantine is left by its oldest slab");
  proof_require(opened || kernel.refused || slabs->list(reopened_from).empty(),
                "any slab will serve");
}

// The case is 1 where the watched slab lies in the segment that is claimed, if one is.
PROOF slab_carve(size_t which) {
  any_class(which == 0);
  Segment<Plan>& fresh = which == 0 ? any_segment() : *const_cast<Segment<Plan>*>(the_slab.segment);
  __builtin_memset(fresh.metadata_, 0, kNodeBytes);
  proof_assume(fresh.base() != listed->base() &&
               (which == 1 || !watched.is_in({fresh.base(), kSegmentBytes})));
  holds_of_all(true);
  if (slabs->next_.segment != nullptr && slabs->next_.index < our_class.slabs)
    assume_sound(slabs->next_);
  claimed_segment = &fresh;
  replace("SegmentTable::claim", table_claim);
  replace("SizeClass::carve", class_carve);
  proof_subject("SizeClass::carve");
  const bool opened = slabs->carve();
  proof_possible(opened && is_open(the_slab.node().list), "a slab");
  proof_require(!opened || (slabs->next_.segment == picked.slab.segment &&
                            slabs->next_.index == picked.slab.index + 1),
                "the next to be carved follows it");
}

PROOF slab_add_partial(size_t /*only*/) {
  any_class(true), holds_of_all(true);
  const Then before;
  replace("SizeClass::reopen", class_reopen), replace("SizeClass::carve", class_carve);
  const bool had_warm = slabs->has_warm_slab();
  replace("SizeClass::add_partial_slab", class_add_partial);
  proof_subject("SizeClass::add_partial_slab");
  proof_require(slabs->add_partial_slab() || !had_warm, "a warm slab will serve");
  const List list = the_slab.node().list;
  proof_require(!is_open(before.list) || before.is_so_now() ||
                    (before.list == List::kWarm && list == List::kPartial),
                "a slab in use is left alone");
  proof_require(list == before.list || !is_open(list) || the_slab.node().taken == 0,
                "it has every slot free");
}

PROOF slab_purge(size_t /*only*/) {
  any_class(true), holds_of_all(true);
  constexpr size_t kCapacity = Plan::quarantine_length + Plan::quarantine_random;
  const size_t held = slabs->list(List::kQuarantine).size();
  proof_assume(slabs->has_warm_slab() && held <= kCapacity);
  const Then before;
  static size_t purged;
  replace("SlabMemory::find_dirty_slot", memory_find_dirty_slot);
  replace(
      "SlabMemory::purge", +[](void* memory, OneSlab slab) {
        proof_require(picked.list == &slabs->list(List::kWarm) && picked.is_oldest,
                      "the slab that has been warm longest is purged");
        body(memory, slab), purged = slab.index;
        proof_require(slab.node().touched == 0, "none of its pages counts as touched");
        if (!watched.is_in(slab.memory(our_class))) return;
        proof_possible(true, "the watched page's purge");
        proof_require(watched.origin == 0 || kernel.refused, "its pages go back");
        proof_require(!Plan::seal_empty_slabs || watched.traps() || !has_gone_well(), "it traps");
      });
  replace(
      "IndexList::nth", +[](const IndexList<SlabId>* list, size_t position) {
        proof_require(list == &slabs->list(List::kQuarantine) && list->size() > kCapacity &&
                          position <= Plan::quarantine_random,
                      "the quarantine is left only when it is full, by one of its oldest");
        return any_member(list, true);
      });
  replace("SizeClass::unmap_idle", class_unmap_idle);
  replace("SizeClass::purge_warm_slab", class_purge), proof_subject("SizeClass::purge_warm_slab");
  const Misuse found = slabs->purge_warm_slab();
  const size_t held_after = slabs->list(List::kQuarantine).size();
  const List list = the_slab.node().list;
  proof_possible(!found, "a purge");
  const uintptr_t dirty = Plan::check_on_allocate && Plan::abort_on_misuse ? proof_ghost(4, 0) : 0;
  proof_require(
      dirty != 0 ? found.mistake == Mistake::kWriteAfterFree && found.address == dirty : !found,
      "a write after free is reported");
  if (found) return proof_require(before.is_so_now() && held_after == held, "a dirty slab stays");
  proof_require(held_after == min(held + 1, kCapacity),
                "the quarantine gains it, up to its length");
  proof_require(listed->header().open == before.header.open - 1, "it is counted");
  proof_require(the_slab.index == purged ? list == List::kQuarantine || list == List::kEmpty
                                         : !is_open(before.list) || before.is_so_now(),
                "just that slab loses its pages");
}

// The last look at a slab before its purge. The watched slot was written after its free.
PROOF slab_find_dirty(size_t /*only*/) {
  any_class(true);
  static size_t dirty;
  static Cell *freed, *other;
  dirty = any_below("slot", UINT16_MAX);
  freed = &any_object<Cell>("its state"), other = &any_object<Cell>("another's state");
  freed->store<kRelaxed>(SlotState::dead(SlotState::kFreed, 0).bits());
  proof_assume(dirty < our_class.slots);
  // A slot of up to a page lies among the touched ones; slabs.prefault comes before its first use.
  replace(
      "Slab::slot", +[](void*, void*, size_t number) {
        proof_require(number < our_class.slots, "it keeps to the slab's slots");
        return Slot{1 + number, number == dirty ? freed : other};
      });
  replace(
      "Linux::is_zero", +[](Range range) {
        if (range.start > our_class.slots) {
          proof_require(our_class.size <= Plan::page_size &&
                            range.start == the_slab.memory(our_class).start &&
                            range.bytes == the_slab.node().touched * Plan::page_size,
                        "only short slots are read all at once");
          return false;
        }
        proof_require(range.bytes == our_class.size, "all of a slot is read");
        return range.start != 1 + dirty && (proof_ghost(4, range.start) & 1) != 0;
      });
  proof_loop("SlabMemory::find_dirty_slot", 0, [](bool given) {
    holds(given, proof_local("number") <= dirty, "it passes no dirty slot");
  });
  replace("SlabMemory::find_dirty_slot", memory_find_dirty_slot);
  proof_subject("SlabMemory::find_dirty_slot");
  const uintptr_t found = slabs->memory().find_dirty_slot(the_slab);
  proof_require(found == 1 + dirty || (found != 0 && (proof_ghost(4, found) & 1) == 0),
                "a dirty slot is found");
}

// Of an open slab, for slots that lie in it.
PROOF slab_prefault(size_t /*only*/) {
  any_class(true), holds_of_all(true);
  SlabNode& node = the_slab.node();
  const size_t pages = our_class.slab_bytes / Plan::page_size, touched = node.touched;
  const size_t bytes = any_bits("bytes", 32);
  proof_assume(is_open(node.list) && bytes <= our_class.slab_bytes && touched <= pages &&
               pages >> kTouchedBits == 0);
  const Then before;
  proof_loop("SlabMemory::prefault", 0, [](bool given) {
    if (given) proof_set_local("at", any_pages("offset", 33));
    holds(given, proof_local("at") % Plan::page_size == 0, "it goes by pages");
  });
  static constexpr auto require_in_slab = [](Range range) {
    proof_require(is_within(range, the_slab.memory(our_class)),
                  "only the slab's own pages are faulted in");
    return any_bool("the kernel will");
  };
  replace("Linux::populate", +require_in_slab);
  replace("Linux::touch", +[](uintptr_t address) { require_in_slab({address, 8}); });
  replace("SlabMemory::prefault", memory_prefault), proof_subject("SlabMemory::prefault");
  slabs->memory().prefault(the_slab, bytes, any_bool("all of it"));
  holds_of_all(false);
  proof_require(our_class.size > Plan::page_size || bytes <= node.touched * Plan::page_size,
                "short slots lie among the touched pages before they are used");
  proof_require(node.touched <= pages && before.is_so_now(),
                "only its count of touched pages changes, within the slab");
}

PROOF slab_unmap_run(size_t /*only*/) {
  any_class(true);
  other_index = any_slab_index();
  holds_of_all(true);
  static const Then* before;
  const Then then;
  before = &then;
  proof_loop("SlabMemory::unmap_run", 0, [](bool given) {
    OneSlab& last = in_memory<OneSlab>("last");
    if (given) last = {listed, any_slab_index()};
    holds(given,
          last.segment == listed && other_index <= last.index && last.index < our_class.slabs,
          "the run stays in its segment");
    holds(given,
          the_slab.index < other_index || the_slab.index > last.index ||
              SlabMemory<Plan, Process>::is_purged(the_slab),
          "the run is of purged slabs");
  });
  // Both loops go along the run, and change nothing but these.
  static size_t last_index;
  static bool new_mapped, mapped_at_entry;
  static List gap_list;
  static Seal seal, gap_seal;
  gap_list = the_slab.gap_node().list, seal = the_slab.node().seal,
  gap_seal = the_slab.gap_node().seal;
  static const auto along_the_run = [](bool given, bool forgets_seals) {
    OneSlab& slab = in_memory<OneSlab>("slab");
    if (given) slab = {listed, proof_any("slab", kMostSlabs)};
    const bool is_done = other_index <= the_slab.index && the_slab.index < slab.index;
    const SlabNode &node = the_slab.node(), &gap = the_slab.gap_node();
    const bool is_bare = forgets_seals && is_done;
    holds(given,
          slab.segment == listed && other_index <= slab.index && slab.index <= last_index + 1,
          "it keeps to the run");
    holds(given,
          node.list == before->list && node.taken == before->taken &&
              node.first_open == before->first_open &&
              node.seal.means == (is_bare ? Seal::kOpen : seal.means) &&
              (kGap == 0 || (gap.list == gap_list &&
                             gap.seal.means == (is_bare ? Seal::kOpen : gap_seal.means))) &&
              listed->header().mapped == before->header.mapped &&
              listed->header().open == before->header.open,
          "nothing else of a slab changes");
    holds(given, node.mapped == (is_done && !forgets_seals ? new_mapped : mapped_at_entry),
          "just the run's slabs are said to be unmapped");
  };
  replace(
      "SlabMemory::unmap_run::lambda", +[](OneSlab** closure, bool mapped) {
        last_index = closure[1]->index, new_mapped = mapped,
        mapped_at_entry = the_slab.node().mapped;
        body(closure, mapped);
        mapped_at_entry = the_slab.node().mapped;
      });
  proof_loop("SlabMemory::unmap_run::lambda", 0, [](bool given) { along_the_run(given, false); });
  proof_loop("SlabMemory::unmap_run", 1, [](bool given) { along_the_run(given, true); });
  replace(
      "Linux::unmap", +[](Range range) {
        proof_require(!watched.is_in(range) || !the_slab.node().mapped,
                      "a slab is said to be unmapped before the kernel may give it to another");
        const bool unmapped = calls::unmap(range);
        return watched.stuck = false, unmapped;
      });
  replace("SlabMemory::unmap_run", memory_unmap_run);
  proof_subject("SlabMemory::unmap_run");
  const size_t count = slabs->memory().unmap_run({listed, other_index});
  proof_possible(count > 1, "a run");
  proof_require(listed->header().mapped == then.header.mapped - static_cast<uint32_t>(count) &&
                    (count == 0 || count == last_index - other_index + 1),
                "its strides are counted");
}

// The case is 0 for an idle segment, and 1 for all purged slabs.
PROOF slab_unmap(size_t which) {
  any_class(true), holds_of_all(true);
  const Then before;
  const Lists lists;
  at_first = &before, lists_at_first = &lists;
  replace("SlabMemory::unmap_run", memory_unmap_run);
  if (which == 0) {
    our_class.states_at = static_cast<uint32_t>(any_bits("states_at", 31));
    our_class.metadata_bytes = static_cast<uint32_t>(any_bits("metadata bytes", 31));
    replace(
        "Segment::bitmap",
        +[](void* segment, void* of, size_t index) { return body<uint64_t*>(segment, of, index); });
    replace(
        "Resources::discard_metadata", +[](Range range) {
          const uintptr_t start = as_address(listed->metadata_);
          proof_require(
              range.start == start + our_class.states_at - Bitmap::bytes_for(our_class.slots) &&
                  range.end() == start + our_class.metadata_bytes,
              "its bitmaps and states go, and no node");
          proof_require(listed->header().mapped == 0,
                        "only a segment with no slab loses its records");
          proof_assume(!the_slab.node().mapped);  // as the header counts those that are
          proof_require(!is_tracked_here || tracked.owner == Owner::kSlab,
                        "its slots are its slabs', so their records may be zero");
        });
    proof_loop("SizeClass::unmap_idle", 0, between_runs);
    replace("SizeClass::unmap_idle", class_unmap_idle), proof_subject("SizeClass::unmap_idle");
    slabs->unmap_idle(*listed);
  } else {
    replace("IndexList::front", +[](void* list) { return body<SlabId>(list); });
    replace(
        "SizeClass::slab_with", +[](void*, SlabId id) {
          proof_require(id != 0, "no link is followed past an end");
          const size_t index = proof_ghost(3, id) % kMostSlabs;
          proof_assume(index < our_class.slabs);
          return OneSlab{listed, index};
        });
    replace("SizeClass::node_with", +[] { return &any_object<SlabNode>("a node"); });
    proof_loop("SizeClass::unmap_purged", 1, between_runs);
    replace("SizeClass::unmap_purged", class_unmap_purged),
        proof_subject("SizeClass::unmap_purged");
    slabs->unmap_purged();
  }
  between_runs(false);
}

}  // namespace temper
