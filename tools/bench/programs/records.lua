-- Rewrites a long array of small records again and again, for the collector to sweep.
local records = {}
for _ = 1, 12 do
  for key = 1, 200000 do
    records[key] = { key, string.format("%dr", key), {} }
  end
end
print(#records, records[#records][2])
