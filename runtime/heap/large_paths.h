// The calls on large blocks: what happens before and after the lock.
//
// Any pointer that is not a live small block ends up here. `otherwise` is what the slabs had to say
// about it, if it lies in a segment; that is reported unless a large block knows better.
#pragma once

#include "heap/sample_paths.h"

namespace temper {

template <class Os>
TEMPER_RARE void* out_of_memory() {
  Os::out_of_memory();
  return nullptr;
}

template <class Plan, class Os>
struct LargePaths {
  using OneRoot = Root<Plan, Os>;
  using OneThread = Thread<Plan, Os>;
  using OneState = State<Plan, Os>;
  using Large = LargeHeap<Plan, Os>;
  using Sampled = SamplePaths<Plan, Os>;
  static constexpr size_t kMost = LargeSizes<Plan>::kMost;

  TEMPER_SLOW static void* allocate(size_t size, Kind kind, OneThread& thread, OneRoot& root,
                                    size_t alignment, bool zeroed, Fit first = Fit::kRoomy) {
    OneState* state = size <= kMost && alignment <= kMost ? root.state() : nullptr;
    if (state == nullptr) return out_of_memory<Os>();
    const auto attempt = [&](Fit fit) {
      return state->large.with_lock(
          [&](Large& large) { return large.allocate(size, alignment, kind, fit); });
    };
    auto made = attempt(first);
    if (made.address == 0) {
      const auto succeeds = [&](Fit fit) { return (made = attempt(fit)).address != 0; };
      const size_t least = size + excess(alignment, Plan::page_size);
      if (!state->reclaim(thread, least, [&] { return succeeds(first); })) succeeds(Fit::kTight);
    }
    if (made.address == 0) return out_of_memory<Os>();
    if (!Plan::wipe_on_free && zeroed && made.recycled) zero(made.address, size);
    Sampled::record_large(nullptr, as_pointer(made.address), root);
    state->settle();
    return as_pointer(made.address);
  }

  TEMPER_SLOW static void release(void* pointer, Claim claim, OneRoot& root, Misuse otherwise,
                                  bool seized = false) {
    if (pointer == nullptr || Sampled::release(pointer, claim, root, otherwise)) return;
    Range pages{};
    const Misuse misuse = with_block(pointer, root, otherwise, [&](Large& large) {
      if (seized) large.revive(as_address(pointer));
      typename Large::Checked block;
      const Misuse found = large.check(as_address(pointer), claim, block);
      if (!found) pages = large.release(block);
      return found;
    });
    if (misuse) return OneState::react(misuse);
    Sampled::record_large(pointer, nullptr, root);
    OneState& state = *root.started_state();
    if (pages.start != 0 && Large::clean(pages)) {
      state.large.with_lock([&](Large& large) { large.keep(pages); });
    }
    state.settle();
  }

  // The usable size of a live block. With `interior`, the bytes left after any pointer into one.
  static Misuse measure(const void* pointer, OneRoot& root, Misuse otherwise, bool interior,
                        size_t& usable) {
    if (Sampled::measure(pointer, root, otherwise, interior, usable)) return {};
    return with_block(pointer, root, otherwise, [&](Large& large) {
      LargeBlock* block = nullptr;
      Misuse found = large.find(as_address(pointer), block);
      if (interior && block != nullptr && !block->freed) found.mistake = Mistake::kNone;
      if (!found) usable = excess(Large::usable(*block), as_address(pointer) - block->key);
      return found;
    });
  }

  struct Resized {
    Misuse misuse;
    void* block;    // null where the caller must copy instead
    size_t usable;  // before the call
  };

  // Checks a block and, with `stays_large`, resizes it by its pages.
  static Resized resize(void* pointer, size_t size, bool stays_large, OneThread& thread,
                        OneRoot& root, Misuse otherwise) {
    Resized result{};
    const auto attempt = [&](Fit fit) {
      result.misuse = with_block(pointer, root, otherwise, [&](Large& large) {
        typename Large::Checked block;
        const Misuse found = large.check(as_address(pointer), {}, block);
        if (found) return found;
        result.usable = Large::usable(*block.block);
        if (stays_large && size <= kMost) result.block = as_pointer(large.resize(block, size, fit));
        return found;
      });
      return result.misuse || result.block != nullptr || !stays_large || size > kMost;
    };
    // Remapping also fails for reasons that a copy gets round, so a limit is made sure of first.
    if (attempt(Fit::kRoomy) || size <= result.usable || could_map<Plan, Os>(size)) return result;
    const auto retry = [&] { return attempt(Fit::kRoomy); };
    if (!root.started_state()->reclaim(thread, size - result.usable, retry)) attempt(Fit::kTight);
    return result;
  }

  // Shrinks a seized block where it is, and makes it live again. It cannot fail.
  static void shrink(void* pointer, size_t size, OneRoot& root) {
    root.started_state()->large.with_lock([&](Large& large) {
      large.revive(as_address(pointer));
      typename Large::Checked block;
      const bool sound = !large.check(as_address(pointer), {}, block);
      if (sound && large.resize(block, size, Fit::kTight) == 0)
        large.shrink_bare(*block.block, size);
    });
  }

  // Keeps other threads from freeing or resizing a block while it is copied.
  static Misuse seize(void* pointer, OneRoot& root, size_t& usable) {
    return with_block(pointer, root, {}, [&](Large& large) {
      LargeBlock* block = nullptr;
      const Misuse found = large.find(as_address(pointer), block);
      if (found) return found;
      block->seized = true;
      usable = Large::usable(*block);
      return found;
    });
  }

  static void revive(void* pointer, OneRoot& root) {
    root.started_state()->large.with_lock([&](Large& large) { large.revive(as_address(pointer)); });
  }

  // Zeroes exactly `bytes`, and writes to no page that is zero already.
  static void zero(uintptr_t address, size_t bytes) {
    const size_t whole = round_down(bytes, 16);
    Os::wipe({address, whole});
    __builtin_memset(as_pointer(address + whole), 0, bytes - whole);
  }

 private:
  template <class Action>
  static Misuse with_block(const void* pointer, OneRoot& root, Misuse otherwise, Action action) {
    Misuse found = {Mistake::kInvalidFree, Misuse::kForeign, as_address(pointer)};
    if (OneState* state = root.started_state()) found = state->large.with_lock(action);
    return found && found.home == Misuse::kForeign && otherwise ? otherwise : found;
  }
};

}  // namespace temper
