// The places that samples lie in: finding a vacant one, opening its pages, and closing them.
// The caller holds the samples' lock.
//
// A place traps by protection while mappings are plentiful, and by markers after that. It keeps its
// means for as long as it is mapped, so that it forms one mapping with neighbours of the same
// means.
//
// Invariant: each such run of places is charged as one mapping, and open pages among protected
// ones as two more.
#pragma once

#include "sample/sample.h"
#include "slab/slab_memory.h"

namespace temper {

template <class Plan, class Os>
class Places {
 public:
  using OneGround = Ground<Plan, Os>;

  // A vacant place that traps all over, or null.
  Sample* take(const ClassPlan& c, OneGround& ground) {
    const bool marked = !ground.resources.pages.has_plenty();
    List& vacant = classes_[c.index].vacant[marked];
    // Where samples are rare, the address of the next block is hard enough to guess already.
    const size_t choices = kEveryBlock ? min<size_t>(c.choices, kMostChoices) : 1;
    while (vacant.size() < choices && add(c, marked, ground)) {
    }
    if (vacant.empty()) return nullptr;
    Sample* sample = vacant.nth(ground.resources.random_below(min(choices, vacant.size())), links);
    vacant.remove(sample, links);
    vacant_bytes_ -= sample->place.bytes;
    return sample;
  }

  // Where samples are rare, a class keeps one vacant place mapped: a limit on locked memory counts
  // them all.
  void give_back(Sample& sample, OneGround& ground) {
    const bool spare = !kEveryBlock && !classes_[sample.c->index].vacant[sample.marked].empty();
    if ((sample.spoiled || spare) && unmap(sample, ground)) return;
    if (!sample.spoiled) make_vacant(sample);
  }

  static bool open(const Sample& sample, Range pages, OneGround& ground) {
    if (sample.marked) return Os::unmark(pages);
    if (!Os::open(pages, Access::kData)) return false;
    ground.resources.pages.charge(2);
    return true;
  }

  // Drops the open pages, with all that the program did to them, and makes them trap.
  static void close(Sample& sample, OneGround& ground) {
    const Range pages = Layout::open_pages(sample);
    // In the child of a fork, fresh pages would never merge with the inherited ones around them.
    if (sample.marked && Os::is_one_mapping(sample.place) && Os::mark(pages)) return;
    const bool fresh = Os::replace(pages, sample.marked ? Access::kData : Access::kNone);
    if (fresh && !sample.marked) return ground.resources.pages.refund(2);
    if (fresh && Os::mark(pages)) return;
    sample.spoiled = true;
    if (Plan::wipe_on_free && !fresh && Os::readable(pages)) Os::wipe(pages);
    if (!sample.marked) Os::protect(pages, Access::kNone);
  }

  void unmap_vacant(OneGround& ground) {
    for (Class& of_class : classes_) {
      for (List& vacant : of_class.vacant) {
        for (size_t left = vacant.size(); left > 0; left--) {
          Sample& sample = *vacant.front();
          vacant.remove(&sample, links);
          vacant_bytes_ -= sample.place.bytes;
          if (!unmap(sample, ground)) make_vacant(sample);
        }
      }
    }
  }

  [[nodiscard]] size_t vacant_bytes() const { return vacant_bytes_; }

  static Links<Sample*>& links(Sample* sample) { return sample->links; }

 private:
  friend struct temper::Inspector;
  using Layout = SampleLayout<Plan>;
  using List = IndexList<Sample*>;

  static constexpr bool kEveryBlock = Plan::sample_interval == 1;
  static constexpr size_t kMostChoices = 16;
  static constexpr size_t kMostSegments = Plan::table_entries / 8;  // the rest are for slabs
  static constexpr size_t kRestAfterRefusal = kEveryBlock ? Plan::sample_blocks / 256 : 0;

  struct Class {
    List vacant[2];  // by Sample::marked
    List unmapped;
    const Segment<Plan>* segment;  // the newest
    size_t made;                   // records in it
    Sample* newest;
  };

  // Makes one more place vacant.
  bool add(const ClassPlan& c, bool marked, OneGround& ground) {
    if (resting_ != 0) return resting_--, false;
    List& unmapped = classes_[c.index].unmapped;
    if (unmapped.empty() && !make_record(c, ground)) return refused();
    Sample& sample = *unmapped.front();
    unmapped.remove(&sample, links);
    const Placed placed = Os::map_at(sample.place, marked ? Access::kData : Access::kNone);
    if (placed == Placed::kOccupied) return false;  // and is another's for good
    if (placed == Placed::kYes && (!marked || ground.resources.pages.mark(sample.place))) {
      sample.marked = marked;
      ground.resources.pages.charge(1);
      ground.resources.pages.refund(like_neighbours(sample));
      sample.mapped.set(true);
      return make_vacant(sample), true;
    }
    if (placed == Placed::kNoMemory || Os::unmap(sample.place)) unmapped.push_back(&sample, links);
    return refused();
  }

  // A kernel that has no markers, or no room, is not asked again for every block.
  bool refused() {
    resting_ = kRestAfterRefusal;
    return false;
  }

  // The record of a class's next place, which is left unmapped.
  bool make_record(const ClassPlan& c, OneGround& ground) {
    Class& of_class = classes_[c.index];
    if (of_class.segment == nullptr || of_class.made == header(*of_class.segment).places) {
      if (!claim_segment(c, ground)) return false;
    }
    auto* sample = static_cast<Sample*>(ground.resources.allocate_metadata(sizeof(Sample)));
    if (sample == nullptr) return false;
    SampleSegment& segment = header(*of_class.segment);
    const size_t number = of_class.made++, offset = number * segment.stride;
    // The last place takes the rest, so that a full segment leaves no hole before the next.
    const bool last = offset + 2 * segment.stride > Layout::kSegmentBytes;
    sample->c = &c;
    sample->place = {of_class.segment->base() + offset,
                     last ? Layout::kSegmentBytes - offset : segment.stride};
    if (of_class.newest != nullptr && of_class.newest->place.end() == sample->place.start) {
      sample->below = of_class.newest;
      sample->below->above = sample;
    }
    of_class.newest = sample;
    segment.sample(number).template store<kRelease>(sample);
    of_class.unmapped.push_back(sample, links);
    return true;
  }

  bool claim_segment(const ClassPlan& c, OneGround& ground) {
    // Samples that are live, samples that are held, and the choices among vacant places.
    constexpr size_t kMostInUse = 2 * Plan::sample_blocks + kMostChoices;
    const size_t stride = Layout::stride(c);
    const size_t places = min(Layout::kSegmentBytes / stride, kMostInUse);
    if (places == 0 || segments_ == kMostSegments) return false;
    Class& of_class = classes_[c.index];
    const Segment<Plan>* segment = ground.segments.claim_bare(
        stride, sizeof(SampleSegment) + places * sizeof(Atomic<Sample*>), of_class.segment,
        ground.resources,
        [&](void* metadata) { *static_cast<SampleSegment*>(metadata) = {&c, stride, places}; });
    if (segment == nullptr) return false;
    segments_++;
    of_class.segment = segment;
    of_class.made = 0;
    return true;
  }

  static SampleSegment& header(const Segment<Plan>& segment) {
    return *static_cast<SampleSegment*>(segment.metadata_if_bare(segment.base()));
  }

  void make_vacant(Sample& sample) {
    classes_[sample.c->index].vacant[sample.marked].push_back(&sample, links);
    vacant_bytes_ += sample.place.bytes;
  }

  // The place stops being the heap's before the kernel may give it to another.
  bool unmap(Sample& sample, OneGround& ground) {
    Pages<Plan, Os>& pages = ground.resources.pages;
    const size_t remaining = like_neighbours(sample);
    if (remaining == 2 && !pages.can_afford(1)) return false;
    sample.mapped.set(false);
    if (!Os::unmap(sample.place)) return sample.mapped.set(true), false;
    pages.charge(remaining);
    pages.refund(sample.spoiled && !sample.marked ? 3 : 1);
    sample.spoiled = false;
    classes_[sample.c->index].unmapped.push_back(&sample, links);
    return true;
  }

  static size_t like_neighbours(const Sample& sample) {
    const auto is_like = [&](const Sample* other) {
      return other != nullptr && other->mapped.get() && other->marked == sample.marked;
    };
    return size_t{is_like(sample.below)} + size_t{is_like(sample.above)};
  }

  Class classes_[Plan::class_count] = {};
  size_t segments_ = 0;
  size_t vacant_bytes_ = 0;
  size_t resting_ = 0;
};

}  // namespace temper
