\set ECHO none
-- Drops all that a regress file has made in its schema.
SET client_min_messages = warning;
DROP SCHEMA :"schema" CASCADE;
\set ECHO all
