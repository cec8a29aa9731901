// Each sample's place is on the list that its phase names. All of a place
// but a live block's pages traps.
#pragma once

#include "spec/ledger.h"

namespace temper::spec {

inline bool is_bare(const Segment<Plan>& segment) {
  return segment.claimed() && segment.metadata_if_bare(segment.base()) != nullptr;
}

inline void check_place(Ledger& ledger, const Sample& sample) {
  using Layout = SampleLayout<Plan>;
  const uint8_t phase = sample.phase.load<kRelaxed>();
  require(phase != Sample::kSeized, "no sample stays seized");
  if (phase == Sample::kFreed) ledger.summary.freed.push_back(sample.start.get());
  if (!sample.mapped.get()) return require(phase != Sample::kLive, "a live sample is mapped");
  ledger.own(sample.place);
  const Sample* below = sample.below;
  if (below == nullptr || !below->mapped.get() || below->marked != sample.marked) ledger.mappings++;
  if (!sample.marked && (phase == Sample::kLive || sample.spoiled)) ledger.mappings += 2;
  if (phase != Sample::kLive) {
    require(machine.traps(sample.place) || sample.spoiled, "a place with no live block traps");
    if (!machine.traps(sample.place)) ledger.summary.missing_seals++;
    return;
  }
  const Range pages = Layout::open_pages(sample);
  const size_t room = pages.end() - sample.start.get();
  require(machine.traps(between(sample.place.start, pages.start)) &&
              machine.traps(between(pages.end(), sample.place.end())),
          "a sample lies between guards");
  require(room <= sample.c->size, "a sample's guard is no further from it than its slot's end");
  check_live(ledger, sample.start.get(), sample.size.get(), sample.kind, room);
}

inline void check_sample_segment(Ledger& ledger, const Segment<Plan>& segment) {
  auto& header = *static_cast<SampleSegment*>(segment.metadata_if_bare(segment.base()));
  ledger.summary.segments.push_back(segment.base() << 16 | 0xff00 | header.c->index);
  ledger.summary.territory.push_back({segment.base(), segment.kBytes});
  ledger.own_metadata({as_address(&header), sizeof header + header.places * sizeof(Sample*)});
  for (size_t number = 0; number < header.places; number++) {
    const Sample* sample = header.sample(number).load<kRelaxed>();
    if (sample == nullptr) continue;
    ledger.own_metadata({as_address(sample), sizeof *sample});
    require(sample->c == header.c && sample->place.start == segment.base() + number * header.stride,
            "a place keeps its addresses and its class");
    check_place(ledger, *sample);
  }
}

inline void check_sample_lists(Ledger& ledger, HeapState& state) {
  state.samples.with_lock([&](auto& pool) {
    const auto links = [](const Sample* sample) { return sample->links; };
    Quarantine quarantine = {as_address(&pool), Plan::sample_blocks, 0, {}, {}};
    check_list(Inspector::live(pool), links, [&](const Sample* sample) {
      require(sample->has_pages(), "a sample on the live list is live");
      quarantine.in_use.push_back(sample->place.start);
    });
    check_list(Inspector::held(pool), links, [&](const Sample* sample) {
      require(!sample->has_pages() && sample->mapped.get(), "a held sample keeps its addresses");
      quarantine.waiting.push_back(sample->place.start);
    });
    require(quarantine.in_use.size() <= Plan::sample_blocks &&
                quarantine.waiting.size() <= Plan::sample_blocks,
            "samples are within their number");
    ledger.summary.quarantines.push_back(std::move(quarantine));
  });
}

}  // namespace temper::spec
