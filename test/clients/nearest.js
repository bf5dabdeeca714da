// Prints the ids of the ten images nearest each JSON array on standard input.
//
//     node nearest.js EFFORT [--no-prepare] < queries
//
// It connects as the PGHOST, PGDATABASE and other PG variables say.
const fs = require('node:fs');
const pg = require('pg');
const pgvector = require('pgvector/pg');

const effort = process.argv[2];
const prepare = !process.argv.includes('--no-prepare');

async function nearest(client, embedding, k) {
  await client.query('BEGIN');
  // A setting local to the transaction stays with it behind a pooler.
  await client.query("SELECT set_config('ooddiskann.search_list_size', $1, true)", [effort]);
  const { rows } = await client.query({
    name: prepare ? 'nearest' : undefined,
    text: 'SELECT id FROM images ORDER BY embedding <-> $1 LIMIT $2',
    values: [pgvector.toSql(embedding), k],
  });
  await client.query('COMMIT');
  return rows.map((row) => row.id);
}

async function main() {
  const client = new pg.Client();
  await client.connect();
  try {
    await pgvector.registerTypes(client);
    for (const line of fs.readFileSync(0, 'utf8').trim().split('\n')) {
      console.log((await nearest(client, JSON.parse(line), 10)).join(' '));
    }
  } finally {
    await client.end();
  }
}

main();
