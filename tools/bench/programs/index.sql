-- Indexes 400,000 scattered keys in memory, and counts their prefixes.
CREATE TABLE tokens(serial, token);
WITH RECURSIVE serials(n) AS (VALUES(1) UNION ALL SELECT n + 1 FROM serials LIMIT 400000)
INSERT INTO tokens SELECT n, printf('%08x%040d', n * 2654435761 % 4294967296, n) FROM serials;
CREATE INDEX by_token ON tokens(token);
SELECT count(DISTINCT substr(token, 1, 5)) FROM tokens;
