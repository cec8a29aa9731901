// Finds the threads that ended unannounced. The C library calls no destructor for a thread whose
// first heap call comes in its last round of destructors, or after that round.
//
// Each thread signs in with a lifeline, which the OS cuts at the thread's end. An entry stays until
// then even if its thread was dismissed, because the OS will still write to it.
#pragma once

#include "base/index_list.h"
#include "heap/cache.h"
#include "os/resources.h"

namespace temper {

template <class Os>
concept HasLifelines = requires { typename Os::Lifeline; };

// What a thread has that must be given back.
template <class Plan, class Os>
struct Belongings {
  Cache<Plan, Os>* cache;
  uint16_t arena;
  uint8_t home;
  bool has_place;  // it is counted among its home's threads
  bool has_claim;  // on its arena
};

template <class Plan, class Os>
class RollCall {};

template <class Plan, HasLifelines Os>
class RollCall<Plan, Os> {
 public:
  struct Entry {
    typename Os::Lifeline lifeline;
    Belongings<Plan, Os> belongings;  // only its thread writes these, and needs no lock
    const void* storage;              // the thread's own, by address only
    Links<Entry*> links;
  };

  // Null when memory is out.
  Entry* blank_entry(Resources<Plan, Os>& resources) {
    Entry* const entry = spare_.back();
    if (entry == nullptr) return static_cast<Entry*>(resources.allocate_metadata(sizeof(Entry)));
    spare_.remove(entry, links);
    return entry;
  }

  void sign_in(Entry* entry) { present_.push_back(entry, links); }

  [[nodiscard]] size_t size() const { return present_.size(); }

  // Calls the thread that was called longest ago, and gives what it left if it has ended. So it
  // has if its storage now belongs to a newcomer, which shows even where no lifeline is ever cut.
  Belongings<Plan, Os> call_next(const void* newcomer) {
    Entry* const entry = present_.front();
    if (entry == nullptr) return {};
    present_.remove(entry, links);
    const bool has_ended = entry->lifeline.is_cut() || entry->storage == newcomer;
    (has_ended ? spare_ : present_).push_back(entry, links);
    return has_ended ? entry->belongings : Belongings<Plan, Os>{};
  }

  // For the child of a fork: the threads that it lost may have left their caches half changed.
  void forget_everyone() { present_ = {}; }

 private:
  static Links<Entry*>& links(Entry* entry) { return entry->links; }

  IndexList<Entry*> present_;
  IndexList<Entry*> spare_;
};

}  // namespace temper
