// One operation on a list of any length, from any state that keeps its invariant.
#include "list_contracts.h"

namespace temper {
namespace {

// A list of any length among 2^32 nodes: an arbitrary set of ids, in an arbitrary order.
//
// Invariant: each member but the back links to a later one that links back, and likewise towards
// the front. In a finite set that makes one chain, through all the members in their order.
struct AnyList {
  static bool was_member(SlabId id) { return id != 0 && (proof_ghost(0, id) & 1) != 0; }
  static bool was_before(SlabId a, SlabId b) {
    return static_cast<SlabId>(proof_ghost(1, a)) < static_cast<SlabId>(proof_ghost(1, b));
  }

  [[nodiscard]] bool holds_at(SlabId id, auto member, auto before) const {
    if (!member(id)) return true;
    const auto [previous, next] = nodes[id];
    const bool behind = member(previous) && before(previous, id) && nodes[previous].next == id;
    const bool ahead = member(next) && before(id, next) && nodes[next].previous == id;
    return (id == list.front() ? previous == 0 : behind) && (id == list.back() ? next == 0 : ahead);
  }

  [[nodiscard]] bool has_ends(auto member) const {
    return list.front() == 0 ? list.back() == 0 : member(list.front()) && member(list.back());
  }

  // The invariant holds at every node; the solver is told of those that matter.
  void assume_at(SlabId id) const { proof_assume(holds_at(id, was_member, was_before)); }

  void check(SlabId id, uint32_t growth, auto member, auto before, auto operation) {
    const auto watched = static_cast<SlabId>(any_bits("node", 32));
    proof_assume(has_ends(was_member));
    assume_at(watched);
    const Links<SlabId> links = nodes[watched];
    const auto size = static_cast<uint32_t>(list.size());

    operation([this](SlabId node) -> Links<SlabId>& {
      proof_require(node != 0, "no link is followed past an end");
      return nodes[node];
    });
    proof_require(has_ends(member) && list.size() == size + growth, "the ends and size are right");
    proof_require(holds_at(watched, member, before), "each node has its neighbours");
    proof_require(
        was_member(watched) || watched == id ||
            (nodes[watched].previous == links.previous && nodes[watched].next == links.next),
        "nodes of other lists are left alone");
  }

  Links<SlabId>* nodes = &any_object<Links<SlabId>>("nodes", sizeof(Links<SlabId>) << 32);
  IndexList<SlabId>& list = any_object<IndexList<SlabId>>("list");
};

}  // namespace

PROOF list_push(size_t /*only*/) {
  AnyList any;
  const auto id = static_cast<SlabId>(any_bits("id", 32));
  proof_assume(id != 0 && !AnyList::was_member(id));
  any.assume_at(any.list.back());
  any.check(
      id, 1, [&](SlabId node) { return node == id || AnyList::was_member(node); },
      [&](SlabId a, SlabId b) { return a != id && (b == id || AnyList::was_before(a, b)); },
      [&](auto at) { any.list.push_back(id, at); });
}

PROOF list_remove(size_t /*only*/) {
  AnyList any;
  const auto id = static_cast<SlabId>(any_bits("id", 32));
  proof_assume(AnyList::was_member(id));
  for (const SlabId near : {id, any.nodes[id].previous, any.nodes[id].next}) any.assume_at(near);
  any.check(
      id, UINT32_MAX, [&](SlabId node) { return node != id && AnyList::was_member(node); },
      AnyList::was_before, [&](auto at) { any.list.remove(id, at); });
}

// The ids are those of the list's nodes, in their order.
PROOF list_nth(size_t /*only*/) {
  static size_t wanted, steps;
  static constexpr auto id_at = [](size_t position) {
    return static_cast<SlabId>(proof_ghost(0, position));
  };
  auto& list = any_object<IndexList<SlabId>>("list");
  list.front_ = id_at(0), wanted = any_bits("position", 32);
  proof_loop("IndexList::nth", 0, [](bool given) {
    holds(given, proof_local("position") <= wanted, "it counts down");
    steps = wanted - proof_local("position");
    holds(given, proof_local("id") == id_at(steps), "each step is to the next node");
  });
  const auto links = [](SlabId id) {
    proof_require(id == id_at(steps) && steps < wanted, "it goes no further than it must");
    return Links<SlabId>{0, id_at(steps + 1)};
  };
  proof_require(list.nth(wanted, links) == id_at(wanted), "it gives the node at that position");
}

// A class's six lists, among any number of slabs. The invariant is AnyList's for each list, whose
// members are the class's nodes that name it. So each node is on just the list that it names.
// The case is 0 for a move, 1 for a list's front, and 2 for its back.
PROOF slab_move(size_t which) {
  static SlabNode* nodes;
  nodes = &any_object<SlabNode>("nodes", sizeof(SlabNode) << 32);
  auto& slabs = any_object<SizeClass<Plan, Process>>("class");
  replace(
      "SizeClass::node_with", +[](void*, SlabId id) {
        proof_require(AnyList::was_member(id), "only the class's own nodes are reached");
        return nodes + id;
      });
  const auto is_on = [](SlabId id, List name) {
    return AnyList::was_member(id) && nodes[id].list == name;
  };
  const auto has_ends = [&](List name) {
    if (name == List::kNone) return true;
    const SlabId front = slabs.list(name).front(), back = slabs.list(name).back();
    return front == 0 ? back == 0 : is_on(front, name) && is_on(back, name);
  };
  const auto holds_at = [&](SlabId id, auto before) {
    const List name = nodes[id].list;
    if (!AnyList::was_member(id) || name == List::kNone) return true;
    if (name > List::kGuard || (name != List::kGuard && !is_a_slabs(id))) return false;
    const auto [previous, next] = nodes[id].links;
    const bool behind =
        is_on(previous, name) && before(previous, id) && nodes[previous].links.next == id;
    const bool ahead = is_on(next, name) && before(id, next) && nodes[next].links.previous == id;
    return (id == slabs.list(name).front() ? previous == 0 : behind) &&
           (id == slabs.list(name).back() ? next == 0 : ahead);
  };

  const auto id = static_cast<SlabId>(any_bits("id", 32));
  const auto watched = static_cast<SlabId>(any_bits("node", 32));
  const auto to = static_cast<List>(1 + any_below("to - 1", 6));
  const auto other = static_cast<List>(1 + any_below("watched list - 1", 6));
  proof_assume(AnyList::was_member(id));
  for (const SlabId near :
       {id, nodes[id].links.previous, nodes[id].links.next, slabs.list(to).back(), watched}) {
    proof_assume(holds_at(near, AnyList::was_before));
  }
  const List from = nodes[id].list, old = nodes[watched].list;
  proof_assume(has_ends(from) && has_ends(to) && has_ends(other));
  static constexpr auto the_rest = [](const SlabNode& node) {
    return uint64_t{node.taken} | uint64_t{node.first_open} << 16 | uint64_t{node.touched} << 32 |
           uint64_t{bool(node.mapped)} << 48 | uint64_t{node.seal.means} << 50 |
           uint64_t{node.seal.mappings} << 52;
  };
  const uint64_t rest = the_rest(nodes[watched]);

  node_with = [](SlabId of) { return nodes + of; }, the_lists = &slabs;
  if (which != 0) {
    const IndexList<SlabId>& list = slabs.list(other);
    const SlabId end = which == 1 ? list.front_ : list.back_;
    proof_assume(end == watched && list.empty() == (list.front_ == 0));  // as a size counts
    which == 1 ? replace("IndexList::front", list_end<true>)
               : replace("IndexList::back", list_end<false>);
    proof_subject(which == 1 ? "IndexList::front" : "IndexList::back");
    return proof_require((which == 1 ? list.front() : list.back()) == end, "it is that end");
  }
  replace("SizeClass::move", class_move), proof_subject("SizeClass::move");
  slabs.move(id, to);
  const auto before = [&](SlabId a, SlabId b) {
    return a != id && (b == id || AnyList::was_before(a, b));
  };
  proof_require(
      nodes[watched].list == (watched == id ? to : old) && the_rest(nodes[watched]) == rest,
      "just that slab changes its list");
  proof_require(slabs.list(to).back() == id && has_ends(other), "it becomes the newest there");
  proof_require(holds_at(watched, before), "each node has its neighbours");
}

}  // namespace temper
