-- On the new server, with the index files that the old one wrote.
SELECT setseed(0.25) \gset
SELECT ooddiskann_verify('ix'), ooddiskann_verify('empty_ix');
CALL check_recall();

INSERT INTO items SELECT i, random_vector() FROM generate_series(6001, 8000) i;
INSERT INTO empty_items SELECT * FROM items LIMIT 100;
DELETE FROM items WHERE id % 3 = 0;
VACUUM items, empty_items;
CALL check_recall();
SELECT ooddiskann_verify('ix'), ooddiskann_verify('empty_ix');
