// The places of samples, in a class of any size. This is about their records, and
// samples.cc speaks of their pages.
#include "contracts.h"
#include "linked.h"

namespace temper {
namespace {

using Pool = SamplePool<Plan, Process>;
using OnePlaces = Places<Plan, Process>;
using Layout = SampleLayout<Plan>;

ClassPlan c;
Pool* pool;
Sample* sample;

OnePlaces& places() { return pool->places_; }
OnePlaces::Class& of_class() { return places().classes_[c.index]; }

void any_pool() {
  pool = &any_object<Pool>("pool"), pool->ground_ = &any_object<Ground<Plan, Process>>("ground");
  c.index = static_cast<uint32_t>(any_below("class", Plan::class_count));
  c.size = static_cast<uint32_t>(16 + 16 * any_below("granules - 1", kSegmentBytes / 16));
  c.choices = static_cast<uint32_t>(1 + any_below("choices - 1", 256));
  sample = &any_object<Sample>("sample"), sample->c = &c, sample->marked = any_bool("marked");
  Linked<Sample>::follow(sample);
}

}  // namespace

// Invariant: a class's newest segment has room for its places, of which the first `made` have
// records. The case is 0 for a segment that has room for another, and 1 for a new segment.
PROOF place_record(size_t is_new) {
  static Segment<Plan>* segment;
  static SampleSegment* header;
  static size_t stride, most;
  any_pool(), rely_on_metadata(), next_piece = sample;
  stride = Layout::stride(c), most = any_bits("places", 20);
  const uintptr_t base = (1 + any_bits("segment - 1", 55 - Plan::segment_shift)) * kSegmentBytes;
  segment = &any_object<Segment<Plan>>("entry");
  header = &any_object<SampleSegment>("header", sizeof(SampleSegment) + most * sizeof(Sample*));
  segment->publish_bare(base, header);
  const size_t number = is_new != 0 ? 0 : any_bits("records made", 20), offset = number * stride;
  if (is_new == 0) {
    proof_assume(number < most && offset + stride <= kSegmentBytes);
    *header = {&c, stride, most}, of_class().segment = segment, of_class().made = number;
  } else {
    auto& full = any_object<Segment<Plan>>("a full segment");
    auto& its_header = any_object<SampleSegment>("its header");
    full.publish_bare(kSegmentBytes, &its_header), of_class().made = its_header.places;
    of_class().segment = any_bool("it is the class's first") ? nullptr : &full;
  }
  struct Fill {
    const ClassPlan* c;
    const size_t *stride, *places;
  };
  const size_t segments = places().segments_ = proof_any("segments", OnePlaces::kMostSegments);
  static bool may_claim;
  may_claim = is_new != 0 && segments < OnePlaces::kMostSegments;
  replace(
      "SegmentTable::claim_bare",
      +[](void*, size_t bytes, size_t metadata_bytes, void*, void*, const Fill* fill) {
        const size_t count = *fill->places;
        proof_require(may_claim,
                      "samples take a segment only for want of room, and leave the rest");
        proof_require(bytes == stride && fill->c == &c && *fill->stride == stride && count != 0 &&
                          count <= kSegmentBytes / stride &&
                          metadata_bytes == sizeof(SampleSegment) + count * sizeof(Sample*),
                      "a segment has room for its places, and its header for their records");
        proof_assume(most == count), *header = {&c, stride, most};
        return any_bool("there is none") ? nullptr : segment;
      });
  Sample* const older = &any_object<Sample>("the newest so far");
  older->above = nullptr, of_class().newest = any_bool("there is none") ? nullptr : older;
  const bool adjoins = of_class().newest != nullptr && older->place.end() == base + offset;
  static size_t releases;
  proof_on_atomic([](const void* /*address*/, int order, bool done) {
    if (done && order == __ATOMIC_RELEASE) releases += sample->c == &c && sample->place.bytes != 0;
  });

  const bool is_made = places().make_record(c, *pool->ground_);
  proof_on_atomic(nullptr), proof_possible(is_made, "a record");
  if (!is_made) return proof_require(its_list == nullptr && releases == 0, "or nothing is made");
  const size_t rest = kSegmentBytes - offset;
  proof_require(sample->place.start == base + offset &&
                    sample->place.bytes == (rest < 2 * stride ? rest : stride),
                "places follow each other, and the last ends with its segment");
  proof_require(last_piece.bytes == sizeof(Sample) && releases == 1 &&
                    header->sample(number).value_ == sample,
                "its record is whole when look-up can find it");
  proof_require(of_class().segment == segment && of_class().made == number + 1 &&
                    of_class().newest == sample && places().segments_ == segments + is_new &&
                    its_list == &of_class().unmapped && !sample->mapped.get(),
                "it is counted, and unmapped");
  proof_require(sample->below == (adjoins ? older : nullptr) &&
                    older->above == (adjoins ? sample : nullptr) && sample->above == nullptr,
                "just places that adjoin know of each other");
}

// Invariant: each place on a vacant list is mapped and sound. samples.places speaks of a new one.
PROOF place_choice(size_t /*only*/) {
  static OnePlaces::List* vacant;
  static size_t bytes_before;
  any_pool();
  const bool marked = !pool->ground_->resources.pages.has_plenty();
  vacant = &of_class().vacant[marked];
  replace("Resources::random_below", any_random_below);
  replace(
      "Places::add", +[](void*, const ClassPlan* of, bool by_markers) {
        proof_require(of == &c && vacant == &of_class().vacant[by_markers],
                      "a place is added to the list that is short of one");
        vacant->size_ = static_cast<uint32_t>(any_bits("vacant places", 31));
        places().vacant_bytes_ = proof_any("their bytes");
        return any_bool("one is added");
      });
  proof_loop("Places::take", 0, [](bool) {});
  replace(
      "IndexList::nth", +[](OnePlaces::List* list, size_t position, void* links) {
        proof_require(list == vacant && position < list->size(),
                      "a vacant place of its class is chosen, of the means that can be afforded");
        its_list = list, list->front_ = sample, bytes_before = places().vacant_bytes();
        return body<Sample*>(list, size_t{0}, links);  // which is any
      });
  const Sample* const taken = places().take(c, *pool->ground_);
  proof_possible(taken != nullptr, "a place");
  proof_require(taken == nullptr
                    ? vacant->empty()
                    : taken == sample && its_list == nullptr &&
                          places().vacant_bytes() == bytes_before - sample->place.bytes,
                "a place that is taken is no longer vacant, and any will serve");
}

}  // namespace temper
