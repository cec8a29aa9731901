// A doubly linked list of nodes that live elsewhere. `at(id)` gives a node's Links; Id{} is none.
//
// Invariant: following `next` from the front visits size() distinct nodes and ends at the back,
// and `previous` is its inverse.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/attributes.h"

namespace temper {

template <class Id>
struct Links {
  Id previous;
  Id next;
};

template <class Id>
class IndexList {
 public:
  [[nodiscard]] Id front() const { return front_; }
  [[nodiscard]] Id back() const { return back_; }
  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

  // Requires that the node is on no list.
  template <class At>
  void push_back(Id id, At at) {
    at(id) = {back_, Id{}};
    (back_ == Id{} ? front_ : at(back_).next) = id;
    back_ = id;
    size_++;
  }

  // Requires that the node is on this list.
  template <class At>
  void remove(Id id, At at) {
    const Links<Id> links = at(id);
    (links.previous == Id{} ? front_ : at(links.previous).next) = links.next;
    (links.next == Id{} ? back_ : at(links.next).previous) = links.previous;
    at(id) = {};
    size_--;
  }

  // Requires position < size().
  template <class At>
  [[nodiscard]] Id nth(size_t position, At at) const {
    Id id = front_;
    for (; position > 0; position--) id = at(id).next;
    return id;
  }

 private:
  friend struct temper::Inspector;

  Id front_{};
  Id back_{};
  uint32_t size_ = 0;
};

}  // namespace temper
