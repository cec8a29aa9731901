-- Grows and drops trees of tables and strings, beside one that stays alive.
local function grow(depth, label)
  if depth == 0 then return { name = "leaf " .. label } end
  return { grow(depth - 1, label * 2), grow(depth - 1, label * 2 + 1) }
end

local function names(tree, found)
  if tree.name then
    found[#found + 1] = tree.name
  else
    names(tree[1], found)
    names(tree[2], found)
  end
  return found
end

local kept = grow(15, 1)
local letters = 0
for round = 1, 20 do
  letters = letters + #table.concat(names(grow(9 + round % 5, round), {}), ",")
end
print(letters, #names(kept, {}))
