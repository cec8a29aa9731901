// Where the heap keeps what a debugger needs, as the compiler laid it out. It has a section of its
// own, which outlasts strip and a link from the archive. templates/gdb.py.j2 reads it.
#include <cstddef>

#include "api/inspection.h"
#include "api/instance.h"

#pragma GCC diagnostic ignored "-Winvalid-offsetof"  // no class here has a virtual base

// clang-format off
#define TEMPER_FACTS(FACT) \
  FACT(page_size, Plan::page_size) \
  FACT(segment_shift, Plan::segment_shift) \
  FACT(table_entries, Plan::table_entries) \
  FACT(guard_interval, Plan::guard_interval) \
  FACT(has_tags, Plan::memory_tagging) \
  FACT(has_large_guards, Plan::large_guards) \
  FACT(heap_table, kFixedAt + offsetof(Fixed, table)) \
  FACT(heap_state, kFixedAt + offsetof(Fixed, state)) \
  FACT(table_empty, offsetof(Table, empty_)) \
  FACT(table_offsets, offsetof(Table, offsets_)) \
  FACT(leaf_entries, Table::kLeafEntries) \
  FACT(entry_bytes, sizeof(Entry)) \
  FACT(entry_word, offsetof(Entry, word_)) \
  FACT(entry_metadata, offsetof(Entry, metadata_)) \
  FACT(class_bits, Entry::kClassBits) \
  FACT(nodes_at, sizeof(SegmentHeader)) \
  FACT(node_stride, sizeof(SlabNode) * Entry::kNodesPerStride) \
  FACT(node_taken, offsetof(SlabNode, taken)) \
  FACT(class_bytes, sizeof(ClassPlan)) \
  FACT(class_size, offsetof(ClassPlan, size)) \
  FACT(class_slab_bytes, offsetof(ClassPlan, slab_bytes)) \
  FACT(class_slots, offsetof(ClassPlan, slots)) \
  FACT(class_stride, offsetof(ClassPlan, stride)) \
  FACT(class_slabs, offsetof(ClassPlan, slabs)) \
  FACT(class_cells, offsetof(ClassPlan, cells)) \
  FACT(class_states_at, offsetof(ClassPlan, states_at)) \
  FACT(class_record_bytes, offsetof(ClassPlan, record_bytes)) \
  FACT(size_bits, SlotState::kSizeBits) \
  FACT(kind_bits, 16 - SlotState::kSizeBits) \
  FACT(was_freed, SlotState::kFreed) \
  FACT(kind_malloc, Kind::kMalloc) \
  FACT(kind_new, Kind::kNew) \
  FACT(kind_new_array, Kind::kNewArray) \
  FACT(state_large_root, kLargeRootAt) \
  FACT(large_start, offsetof(LargeBlock, start)) \
  FACT(large_key, offsetof(LargeBlock, key)) \
  FACT(large_bytes, offsetof(LargeBlock, bytes)) \
  FACT(large_end, offsetof(LargeBlock, end)) \
  FACT(large_size, offsetof(LargeBlock, size)) \
  FACT(large_kind, offsetof(LargeBlock, kind)) \
  FACT(large_freed, offsetof(LargeBlock, freed)) \
  FACT(large_left, offsetof(LargeBlock, left)) \
  FACT(large_right, offsetof(LargeBlock, right)) \
  FACT(samples_at, sizeof(SampleSegment)) \
  FACT(samples_stride, offsetof(SampleSegment, stride)) \
  FACT(samples_places, offsetof(SampleSegment, places)) \
  FACT(sample_class, offsetof(Sample, c)) \
  FACT(sample_place_start, offsetof(Sample, place.start)) \
  FACT(sample_place_bytes, offsetof(Sample, place.bytes)) \
  FACT(sample_start, offsetof(Sample, start)) \
  FACT(sample_size, offsetof(Sample, size)) \
  FACT(sample_phase, offsetof(Sample, phase)) \
  FACT(sample_mapped, offsetof(Sample, mapped)) \
  FACT(sample_kind, offsetof(Sample, kind)) \
  FACT(sample_history, offsetof(Sample, history)) \
  FACT(phase_unused, Sample::kUnused) \
  FACT(phase_freed, Sample::kFreed) \
  FACT(history_allocated, offsetof(History, allocated)) \
  FACT(history_freed, offsetof(History, freed)) \
  FACT(stack_depth, offsetof(Stack, depth)) \
  FACT(stack_frames, offsetof(Stack, frames)) \
  FACT(most_frames, Stack::kMostFrames)
// clang-format on

#define TEMPER_NAME(name, value) #name " "
#define TEMPER_VALUE(name, value) static_cast<uint32_t>(value),
#define TEMPER_SECTION(name) "." TEMPER_TEXT(name)

namespace temper {

struct Inspector {
  using OneRoot = Root<Plan, Process>;
  using OneState = State<Plan, Process>;
  using Fixed = OneRoot::Fixed;
  using Table = Directory<Plan>;
  using Entry = Segment<Plan>;

  static constexpr size_t kFixedAt = offsetof(ProcessHeap, root_.fixed_);
  static constexpr size_t kLargeRootAt = offsetof(OneState, large.data_.registry_.tree_.root_);

  static constexpr char kNames[] = TEMPER_FACTS(TEMPER_NAME);
  static constexpr uint32_t kValues[] = {TEMPER_FACTS(TEMPER_VALUE)};
};

// The script knows this much by itself: five 64-bit words.
struct Layout {
  const ProcessHeap* heap;
  const ClassPlan* classes;
  const char* names;  // each followed by a space
  size_t names_bytes;
  const uint32_t* values;
};

[[gnu::section(TEMPER_SECTION(TEMPER_SYMBOL(temper_layout))), gnu::used]]
const Layout layout = {&heap, Plan::classes, Inspector::kNames, sizeof Inspector::kNames - 1,
                       Inspector::kValues};

}  // namespace temper
