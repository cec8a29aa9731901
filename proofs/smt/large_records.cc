// Finding a vacancy among any number, and making records.
#include "large_invariant.h"

namespace temper {

// Invariant: each vacancy's successor on its list is a vacancy, or null.
PROOF vacancy_search(size_t /*only*/) {
  static LargeBlock *one, *following;
  one = &any_object<LargeBlock>("a vacancy"), following = &any_object<LargeBlock>("the next");
  one->links.next = any_bool("there is a next") ? following : nullptr;
  replace("Registry::rank", registry_rank), proof_subject("Registry::rank");
  OneRegistry::rank(proof_any("a length"));
  replace("IndexList::front", +[] { return any_bool("there is one") ? one : nullptr; });
  proof_loop("Registry::vacancy_for", 0, [](bool) {});
  proof_loop("Registry::vacancy_for", 1, [](bool given) {
    if (given) proof_set_local("block", any_bool("it has one") ? as_address(one) : 0);
    const uintptr_t block = proof_local("block");
    holds(given, block == 0 || block == as_address(one) || block == as_address(following),
          "it keeps to the list");
  });
  const size_t bytes = proof_any("bytes");
  const LargeBlock* found = any_object<OneRegistry>("registry").vacancy_for(bytes);
  proof_possible(found != nullptr, "a vacancy");
  proof_require(found == nullptr || (found == one && one->end - one->start >= bytes),
                "it is long enough");
}

// Invariant: spare records are blank, and linked by `right`.
PROOF spare_records(size_t /*only*/) {
  using Node = OneRegistry::Node;
  auto& registry = any_object<OneRegistry>("registry");
  registry.spare_ = nullptr;
  rely_on_metadata();
  const bool has_one = registry.reserve();
  proof_require(has_one == (registry.spare_ != nullptr), "it says whether there is a record");
  if (!has_one) return;
  const Node* const slab = static_cast<Node*>(last_piece.start);
  const size_t count = last_piece.bytes / sizeof(Node);
  size_t linked = 0;
  for (const LargeBlock* at = registry.spare_; at != nullptr; at = at->right) {
    proof_require(linked < count && at == slab + (count - ++linked), "each record is spare once");
  }
  proof_require(linked == count && registry.reserve() && registry.spare_ == slab + count - 1,
                "and more are made only when none is");
}

}  // namespace temper
