-- Fills a table in memory, indexes it and sums it up.
CREATE TABLE ledger(id INTEGER PRIMARY KEY, account TEXT, cents INTEGER, note TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
INSERT INTO ledger SELECT i, 'account ' || (i * 7919 % 5000), i * 31 % 9973, printf('%.*c', i % 200, 'x') FROM n;
CREATE INDEX by_account ON ledger(account);
SELECT count(*), max(total) FROM (SELECT sum(cents) AS total FROM ledger GROUP BY account);
