// Where blocks lie: classes, alignment, slabs and their guards, arenas, and segments.
#include <future>
#include <iterator>
#include <set>
#include <thread>

#include "probes.h"

namespace checker {
namespace {

constexpr size_t kLargestClass = 1 << 20;

// A block that grows within its slot stays where it is.
bool share_a_slot(const Library& library, size_t size, size_t larger) {
  void* block = library.allocate(size);
  const uint64_t before = address_of(block);
  void* grown = library.realloc(block, larger);
  library.free(grown != nullptr ? grown : block);
  return address_of(grown) == before;
}

// The largest request that each class serves.
Numbers capacities(const Library& library) {
  Numbers found;
  for (size_t size = 1; size <= kLargestClass && !library.is_large(size); size = found.back() + 1) {
    size_t fits = size, step = 1;
    for (; step <= kLargestClass && share_a_slot(library, size, fits + step); step *= 2)
      fits += step;
    while ((step /= 2) > 0) fits += share_a_slot(library, size, fits + step) ? step : 0;
    found.push_back(fits);
  }
  return found;
}

std::string describe(const Sizes& classes, const Sizes& others) {
  Sizes own;
  std::ranges::set_difference(classes, others, std::back_inserter(own));
  std::string text = std::to_string(classes.size()) +
                     (classes.size() == 1 ? " class" : " classes") + " up to " +
                     std::to_string(classes.back());
  return own.empty() ? text : text + ", with " + to_string(own);
}

enum SlabFigure : uint8_t { kSlabSlots, kMostSlabs, kMostBytes, kGuards, kGuardBytes, kFigures };

// Fills slabs, then walks the blocks in address order. A step of more than a slot ends a slab, and
// a page that traps ends a stretch of slabs.
Numbers walk_slabs(const Library& library, uint64_t slot, size_t count) {
  // The first blocks may come from a cache that the thread then leaves, with slots still in it, and
  // the newest slabs are not full. Such holes would pass for the ends of slabs.
  enum Age : uint8_t { kFirst, kWalked, kNewest };
  std::map<uint64_t, Age> all;
  for (const Age age : {kFirst, kWalked, kNewest}) {
    for (const char* block : library.allocate(request_for(slot), age == kWalked ? count : kDrain)) {
      all[address_of(block)] = age;
    }
  }

  constexpr uint64_t kWidestGap = 2 * 65536;
  Numbers figures(kFigures);
  uint64_t slots = 0, slabs = 1, start = all.begin()->first, last = start, last_first = 0;
  for (const auto& [address, age] : all) {
    if (address - last > slot) {
      const bool adjacent = address - last <= (2 * slot) + kWidestGap;
      uint64_t guard = 0;
      for (uint64_t at = round_up(last + slot, kernel_page_size()); adjacent && at < address;
           at += kernel_page_size()) {
        guard += is_guard(at) ? kernel_page_size() : 0;
      }
      if (guard != 0) {
        figures[kGuardBytes] =
            ++figures[kGuards] == 1 ? guard : std::min(guard, figures[kGuardBytes]);
      }
      slots = 0;
      slabs = adjacent && guard == 0 ? slabs + 1 : 1;
      if (slabs == 1) start = address;
    }
    last = address;
    figures[kSlabSlots] = std::max(figures[kSlabSlots], ++slots);
    if (age == kFirst) last_first = address;
    if (age != kWalked || last_first >= start) continue;
    figures[kMostSlabs] = std::max(figures[kMostSlabs], slabs);
    figures[kMostBytes] = std::max(figures[kMostBytes], address + slot - start);
  }
  return figures;
}

std::string guard_every(uint64_t slabs) {
  if (slabs == 0) return "no guards between slabs";
  return "a guard after every " + (slabs == 1 ? "slab" : counted(slabs, "slab"));
}

void compare_slab(Survey& survey, const std::string& key, uint64_t slot, uint64_t slots) {
  const uint64_t aim = survey.slab_bytes(slot), bytes = round_up(slots * slot, survey.page());
  const uint64_t most = 64 * (aim % slot) <= aim ? aim : aim + (16 * survey.page());
  survey.findings.add(key, 4 * bytes >= 3 * aim && bytes <= most,
                      "slabs of about " + counted(aim, "byte") + of_class(slot),
                      "slabs of " + counted(bytes, "byte") + of_class(slot));
}

// Threads that share an arena get blocks from one segment. Each stays alive, and keeps its arena.
Numbers count_arenas(const Library& library, uint64_t slot, size_t threads, uint64_t segment) {
  std::set<uint64_t> segments;
  for (size_t i = 0; i < threads; ++i) {
    std::packaged_task<char*()> task([&] { return library.allocate(request_for(slot)); });
    std::future<char*> block = task.get_future();
    std::thread([task = std::move(task)]() mutable {
      task();
      std::this_thread::sleep_for(std::chrono::hours(1));
    }).detach();
    segments.insert(address_of(block.get()) / segment);
  }
  return {segments.size()};
}

}  // namespace

void probe_classes(Survey& survey) {
  for (const uint64_t capacity : survey.laboratory.measure(capacities)) {
    survey.classes.push_back(round_up(capacity, kAlignment));
  }
  if (survey.classes.empty()) throw std::runtime_error("every block is a mapping of its own");
  const Sizes& wanted = survey.config.classes();
  survey.findings.compare("heap.size_classes", describe(wanted, survey.classes),
                          describe(survey.classes, wanted));
}

void probe_alignment(Survey& survey) {
  const Numbers fault = survey.laboratory.measure([&](const Library& library) -> Numbers {
    for (const uint64_t slot : survey.classes) {
      for (uint64_t alignment = kAlignment; alignment <= kLargestClass; alignment *= 4) {
        const size_t size = request_for(slot);
        void* block =
            alignment == kAlignment ? library.malloc(size) : library.aligned_alloc(alignment, size);
        if (block == nullptr || address_of(block) % alignment != 0) return {size, alignment};
        library.free(block);
      }
    }
    return {};
  });
  const std::string sound = "16 bytes in every class, and up to 1 MiB on request";
  survey.findings.compare("alignment", sound,
                          fault.empty() ? sound
                                        : "a block of " + counted(fault[0], "byte") +
                                              " is not aligned to " + std::to_string(fault[1]));
}

void probe_guards(Survey& survey) {
  const uint64_t slot = survey.middle(), aim = survey.slab_bytes(slot);
  const uint64_t interval = survey.config.number("hardening.guard_interval");
  const uint64_t segment = survey.config.number("heap.segment_size");
  const uint64_t slabs =
      std::max<uint64_t>(40, std::min((2 * interval) + 2, 3 * survey.longest_segment() / aim));
  const Numbers seen = survey.laboratory.measure(
      [&](const Library& library) { return walk_slabs(library, slot, slabs * (aim / slot)); });

  // A segment always ends in a guard, so a stretch is never longer than a segment.
  const uint64_t observed = seen[kGuards] == 0 ? 0 : seen[kMostSlabs];
  const bool cut_short = interval * (aim + survey.page()) >= segment && seen[kMostSlabs] > 1 &&
                         seen[kMostSlabs] <= interval && seen[kMostBytes] > segment / 2;
  survey.findings.add("hardening.guard_interval", observed == interval || cut_short,
                      guard_every(interval), guard_every(cut_short ? seen[kMostSlabs] : observed));
  if (seen[kGuards] == 0)
    return survey.findings.skip("heap.slab_size", "no guard marks a slab's end");

  // The guard at a segment's end also takes what is too short for another slab.
  const bool fits =
      cut_short ? seen[kGuardBytes] % survey.page() == 0 : seen[kGuardBytes] == survey.page();
  survey.findings.add("target.page_size", fits, "guards of " + counted(survey.page(), "byte"),
                      "guards of " + counted(seen[kGuardBytes], "byte"));
  survey.slab_slots = seen[kSlabSlots];
  compare_slab(survey, "heap.slab_size", slot, survey.slab_slots);

  const uint64_t least = survey.smallest(), count = 2 * survey.slab_bytes(least) / least;
  const Numbers short_walk = survey.laboratory.measure(
      [&](const Library& library) { return walk_slabs(library, least, count); });
  compare_slab(survey, "heap.slab_slots", least, short_walk[kSlabSlots]);
}

void probe_arenas(Survey& survey) {
  const uint64_t slot = survey.smallest(), arenas = survey.config.number("heap.arenas");
  const uint64_t threads = (2 * arenas) + 8, segment = survey.config.number("heap.segment_size");
  // An arena whose blocks fill a slab may cross into a second segment, and be counted twice.
  // Where that is rare, the least of several counts is right.
  const uint64_t slab = survey.slab_bytes(slot);
  const uint64_t filled = (survey.choices(slot) + 32) / (slab / slot);
  if (2 * arenas * filled * (slab + survey.page()) > segment) {
    return survey.findings.skip("heap.arenas", "segments are too short to tell arenas apart");
  }
  uint64_t seen = threads;
  for (int attempt = 0; attempt < 16 && seen > arenas; ++attempt) {
    const auto count = [&](const Library& library) {
      return count_arenas(library, slot, threads, segment);
    };
    seen = std::min(seen, survey.laboratory.measure(count)[0]);
  }
  const std::string among = " among " + counted(threads, "thread");
  survey.findings.compare("heap.arenas", counted(arenas, "arena") + among,
                          counted(seen, "arena") + among);
}

void probe_placement(Survey& survey) {
  const std::string key = "hardening.random_segments";
  if (survey.classes.size() < 2) return survey.findings.skip(key, "there is only one class");
  const auto distance = [&](const Library& library) -> Numbers {
    const auto lowest = [&](uint64_t slot) {
      const Blocks blocks = library.allocate(request_for(slot), 32 * survey.choices(slot));
      return address_of(std::ranges::min(blocks, {}, address_of));
    };
    const uint64_t first = lowest(survey.classes[0]), second = lowest(survey.classes[1]);
    return {std::max(first, second) - std::min(first, second)};
  };
  Numbers distances(16);
  for (uint64_t& each : distances) each = survey.laboratory.measure(distance)[0];
  std::ranges::sort(distances);
  const bool varies = distances.back() - distances.front() > 256 * survey.classes[1];
  survey.compare_switch(key, varies, "the distance between classes differs from run to run",
                        "classes lie a fixed distance apart");
  if (!varies || !survey.config.on(key)) return;

  // Segments use a sixteenth of the address space, and the stack is at its top.
  const uint64_t spread = survey.config.number("hardening.segment_spread");
  const uint64_t least = std::min(spread, address_of(&distances) / 16) / 8;
  const uint64_t segment = survey.longest_segment();
  const uint64_t median = distances[distances.size() / 2];
  survey.findings.add("hardening.segment_spread",
                      distances.back() >= least && median <= spread + (8 * segment),
                      "classes up to about " + std::to_string(spread >> 20) + " MiB apart",
                      "classes up to " + std::to_string(distances.back() >> 20) + " MiB apart");
}

}  // namespace checker
