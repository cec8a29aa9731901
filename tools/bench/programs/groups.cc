// Input for the compiler workload: a few standard templates to instantiate and optimise.
#include <map>
#include <vector>

namespace sample {

std::map<int, std::vector<int>> by_remainder(const std::vector<int>& numbers, int divisor) {
  std::map<int, std::vector<int>> groups;
  for (const int number : numbers) groups[number % divisor].push_back(number);
  return groups;
}

}  // namespace sample
