// Accounts for every page of the machine: each that is mapped has exactly one use.
#pragma once

#include "sim/process.h"
#include "sim/program.h"
#include "spec/inspector.h"
#include "spec/specification.h"

namespace temper::spec {

using sim::machine;
using sim::require;
using HeapState = State<Plan, sim::SimulatedOs>;

class Ledger {
 public:
  Summary summary;
  size_t blocks = 0;    // live ones found in the heap's records
  size_t mappings = 0;  // that the records say were paid for

  void own(Range range) {
    require(machine.holds(range), "the heap's records name real addresses");
    for (uintptr_t at = range.start; at < range.end(); at += sim::kPage) {
      require(machine.page(at).protection != sim::Page::kUnmapped, "recorded pages are mapped");
      require(!owned(at), "no page has two uses, so metadata is disjoint from every block");
      owned(at) = 1;
    }
  }

  // The first object found in a mapping of metadata accounts for all of it, guards included.
  void own_metadata(Range object) {
    require(machine.is_writable(object), "metadata is writable");
    for (const Range other : objects_) {
      require(other.end() <= object.start || object.end() <= other.start,
              "no two pieces of metadata overlap");
    }
    objects_.push_back(object);
    for (const Range pool : pools_) {
      if (object.start - pool.start < pool.bytes) return;
    }
    uintptr_t start = round_down(object.start, sim::kPage), end = start;
    while (machine.is_writable({start - sim::kPage, sim::kPage})) start -= sim::kPage;
    while (machine.is_writable({end, sim::kPage})) end += sim::kPage;
    const Range front = {start - Plan::page_size, Plan::page_size}, rear = {end, Plan::page_size};
    require(machine.traps(front) && machine.traps(rear), "metadata lies between guards");
    own(between(front.start, rear.end()));
    pools_.push_back(between(start, end));
  }

  [[nodiscard]] size_t pools() const { return pools_.size(); }

  // A guard traps if its record says so.
  void guard(Range range, Seal seal) {
    mappings += seal.mappings;
    const bool stands = range.bytes != 0 && machine.traps(range);
    require(stands || !seal, "a guard traps");
    if (!stands) summary.missing_guards++;
  }

  // Pages that the kernel would not take back are no fault of the heap's. They leave the machine.
  void close() {
    for (uintptr_t at = sim::kLowest; at < machine.memory().end(); at += sim::kPage) {
      sim::Page& page = machine.page(at);
      if (page.protection != sim::Page::kUnmapped && !owned(at)) {
        if (!page.stuck) sim::refute(sim::text("the page at %#zx is leaked", at));
        machine.renew({at, sim::kPage}, sim::Page::kUnmapped);
      }
      if (page.protection != sim::Page::kUnmapped && page.flavour != machine.fresh_flavour()) {
        require(machine.refusals != 0, "what a program did to a block's pages ends with the block");
        page.flavour = machine.fresh_flavour();
      }
      summary.markers += page.marked;
      page.stuck = false;
    }
  }

 private:
  uint8_t& owned(uintptr_t address) { return owned_[(address - sim::kLowest) / sim::kPage]; }

  std::vector<uint8_t> owned_ = std::vector<uint8_t>(machine.pages);
  std::vector<Range> objects_;
  std::vector<Range> pools_;
};

// Visits a list's members from the front, and checks its links.
template <class Id, class At, class Visit>
void check_list(const IndexList<Id>& list, At links, Visit visit) {
  Id previous{};
  size_t count = 0;
  for (Id id = list.front(); id != Id{}; previous = id, id = links(id).next) {
    require(++count <= list.size(), "a list is as long as it says");
    require(links(id).previous == previous, "a list's links are each other's inverse");
    visit(id);
  }
  require(count == list.size() && previous == list.back(), "a list ends at its back");
}

// The heap has a live block here, so the program must have the same.
inline void check_live(Ledger& ledger, uintptr_t address, size_t size, Kind kind, size_t room) {
  const sim::Block* block = sim::program().find(address);
  require(block != nullptr, "each block that the heap holds live is the program's");
  require(block->size == size && block->kind == kind, "a block's size and kind are recorded");
  require(block->usable <= room, "a block's usable bytes lie within its slot or its pages");
  ledger.blocks++;
}

}  // namespace temper::spec
