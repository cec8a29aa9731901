// Makes each mistake on purpose, and sees whether the library notices.
#include <cstring>

#include "probes.h"

namespace checker {
namespace {

// Whether a wrong way to free a block is refused: the process ends, or the block stays live.
bool refuses(const Survey& survey, const std::function<void*(const Library&)>& free_wrongly) {
  const auto outcome = survey.laboratory.provoke([&](const Library& library) -> Numbers {
    return {library.malloc_object_size(free_wrongly(library))};
  });
  return outcome.aborted || outcome.numbers[0] != 0;
}

bool refuses_overflow(const Survey& survey, size_t size) {
  return refuses(survey, [&](const Library& library) {
    char* block = library.allocate(size);
    block[size] = static_cast<char>(~block[size]);
    library.free(block);
    return block;
  });
}

bool refuses_size(const Survey& survey, size_t size, size_t claimed) {
  return refuses(survey, [&](const Library& library) {
    char* block = library.allocate(size);
    library.free_sized(block, claimed);
    return block;
  });
}

}  // namespace

void probe_bad_frees(Survey& survey) {
  const uint64_t slot = survey.smallest();
  const auto outcome = survey.laboratory.provoke([&](const Library& library) -> Numbers {
    const Blocks blocks = allocate_spaced(library, slot, 64);
    library.release(blocks);
    library.release(blocks);
    Blocks later = library.allocate(request_for(slot), 1024);
    std::ranges::sort(later, {}, address_of);
    return {std::ranges::adjacent_find(later, {}, address_of) != later.end()};
  });
  const std::string aborts = "a double free aborts", ignored = "a double free is ignored";
  const std::string survived = !outcome.aborted && outcome.numbers[0] != 0
                                   ? "a double free gives one block out twice"
                                   : ignored;
  survey.findings.compare("hardening.on_misuse", survey.aborts() ? aborts : ignored,
                          outcome.aborted ? aborts : survived);

  const bool refused = refuses(survey, [&](const Library& library) {
    char* block = library.allocate(request_for(slot));
    library.free(block + 1);
    return block;
  });
  survey.compare_either("invalid free", true, refused, "a pointer into a block is refused",
                        "a pointer into a block frees it");
}

void probe_canaries(Survey& survey) {
  const size_t size = request_for(survey.smallest());
  const bool present = refuses_overflow(survey, size);
  survey.compare_switch("hardening.canaries", present, "an overflow into the slot's end is caught",
                        "an overflow into the slot's end goes unseen");
  if (!present) return;

  survey.compare_switch("hardening.exact_canaries", refuses_overflow(survey, size - 4),
                        "one byte past the request is caught",
                        "one byte past the request goes unseen");
  const auto canary = [&](const Library& library) -> Numbers {
    uint64_t value = 0;
    const volatile char* end = library.allocate(size) + size;
    for (size_t i = 0; i < sizeof value; i++) value = value << 8 | static_cast<uint8_t>(end[i]);
    return {value};
  };
  const Numbers first = survey.laboratory.measure(canary);
  survey.compare_switch("hardening.secret_canaries", first != survey.laboratory.measure(canary),
                        "canaries differ from run to run", "canaries are a fixed number");
}

void probe_wiping(Survey& survey) {
  const std::string wipe = "hardening.wipe_on_free", check = "hardening.check_on_allocate";
  if (!survey.slabs_are_shared(wipe)) return;
  const uint64_t slot = survey.smallest();
  const size_t size = request_for(slot);
  const Numbers left = survey.laboratory.measure([&](const Library& library) -> Numbers {
    char* block = allocate_spaced(library, slot, 64).front();
    memset(block, 'x', size);
    library.free(block);
    return {std::any_of(block, block + size, [](char byte) { return byte != 0; })};
  });
  survey.compare_switch(wipe, left[0] == 0, "a freed block is zero",
                        "a freed block keeps its contents");

  const auto outcome = survey.laboratory.provoke([&](const Library& library) -> Numbers {
    const Blocks blocks =
        allocate_spaced(library, slot, (16 * survey.quarantined_slots(slot)) + 1024);
    char* victim = blocks.front();
    library.free(victim);
    *victim = 'x';
    library.release({blocks.begin() + 1, blocks.end()});
    for (size_t i = 0; i < blocks.size() + kDrain; ++i) {
      const void* block = library.malloc(size);
      if (block == nullptr || address_of(block) == address_of(victim)) return {block == nullptr};
    }
    return {};
  });
  if (!outcome.aborted && outcome.numbers.empty()) {
    return survey.findings.skip(check, "the freed block was never reused");
  }
  survey.compare_either(check, survey.config.on(check) && survey.config.on(wipe),
                        outcome.aborted || outcome.numbers[0] != 0,
                        "a write after free is caught at reuse", "a write after free goes unseen");
}

void probe_claims(Survey& survey) {
  const size_t size = request_for(survey.smallest());
  std::string strictness = "off";
  if (refuses_size(survey, size, 4 * survey.smallest())) strictness = "class";
  if (refuses_size(survey, size, size - 1)) strictness = "exact";
  survey.findings.compare("hardening.sized_free",
                          "size check: " + survey.config.word("hardening.sized_free"),
                          "size check: " + strictness);

  const std::string key = "hardening.kind_mismatch";
  if (survey.is_private_heap()) {
    return survey.findings.skip(key, "a private heap has no operator new");
  }
  const bool refused = refuses(survey, [&](const Library& library) {
    if (library.operator_new == nullptr) throw std::runtime_error("it exports no operator new");
    void* block = library.operator_new(size);
    library.free(block);
    return block;
  });
  survey.compare_switch(key, refused, "free refuses a block from new",
                        "free accepts a block from new");
}

void probe_frozen_tables(Survey& survey) {
  const Numbers pages = survey.laboratory.measure([](const Library& library) -> Numbers {
    library.free(library.allocate(1));
    return {library.frozen_pages()};
  });
  survey.compare_switch("hardening.freeze_tables", pages[0] != 0,
                        "part of its data is read-only after start", "all its data stays writable");
}

void probe_memory_tags(Survey& survey) {
  const std::string key = "hardening.memory_tagging";
  if (survey.config.on(key) && !cpu_has_memory_tags()) {
    return survey.findings.skip(key, "this CPU or kernel has no memory tags");
  }
  const Numbers tagged = survey.laboratory.measure([](const Library& library) -> Numbers {
    const char* block = library.allocate(1);
    return {reinterpret_cast<uintptr_t>(block) != address_of(block)};
  });
  survey.compare_switch(key, tagged[0] != 0, "pointers carry tags", "pointers carry no tags");
}

}  // namespace checker
