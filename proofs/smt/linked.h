// A list of pointers, of any length, on which the real operations can run: just the members that
// one of them touches are in memory. list.* shows that they keep the rest of it whole.
#pragma once

#include "world.h"

namespace temper {

// Which list the one node at hand is on.
inline const void* its_list;

template <class Node>
struct Linked {
  using List = IndexList<Node*>;

  static inline Node *node, *before, *after;

  static void push_back(List* list, Node* added, void* links) {
    proof_require(added == node && its_list == nullptr, "it is on one list at a time");
    list->back_ = any_bool("the list is empty") ? nullptr : before;
    body(list, added, links), its_list = list;
  }

  static void remove(List* list, Node* removed, void* links) {
    proof_require(removed == node && its_list == list, "it leaves the list that it is on");
    node->links = {any_bool("it is the first") ? nullptr : before,
                   any_bool("it is the last") ? nullptr : after};
    body(list, removed, links), its_list = nullptr;
  }

  static void follow(Node* one) {
    node = one, before = &any_object<Node>("one before"), after = &any_object<Node>("one after");
    replace("IndexList::push_back", push_back), replace("IndexList::remove", remove);
  }
};

}  // namespace temper
