-- Builds an index from words to the lines that they stand in.
local index, state = {}, 1
for line = 1, 20000 do
  local words = {}
  for i = 1, 12 do
    state = state * 48271 % 2147483647
    words[i] = "word" .. state % 30000
  end
  local entry = { number = line, text = table.concat(words, " ") }
  for _, word in ipairs(words) do
    index[word] = index[word] or {}
    table.insert(index[word], entry)
  end
end
print(#index.word1)
