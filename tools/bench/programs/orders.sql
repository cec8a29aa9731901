-- Fills, indexes, rewrites and summarises a table in memory.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, note TEXT, cents INTEGER);
WITH RECURSIVE ids(id) AS (VALUES(1) UNION ALL SELECT id + 1 FROM ids WHERE id < 30000)
INSERT INTO orders
SELECT id, 'customer ' || (id * 7919 % 5003), printf('%.*c', id % 200, 'n'), id * 31 % 9973 FROM ids;
CREATE INDEX by_customer ON orders(customer, cents);
UPDATE orders SET note = upper(note) || customer WHERE id % 3 = 0;
DELETE FROM orders WHERE id % 7 = 0;
SELECT count(*), sum(length(history)), max(total)
FROM (SELECT group_concat(note) AS history, sum(cents) AS total FROM orders GROUP BY customer);
SELECT sum(length(json_object('id', id, 'note', replace(note, 'nn', 'm')))) FROM orders;
PRAGMA integrity_check;
