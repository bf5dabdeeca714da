// node render.js WORK [SETS]: draws each permissively licensed, single-colour
// Iconify icon as 24 by 24 grey pixels. Writes WORK/pixels.u8, and the icons'
// names to WORK/names.txt in the same order. SETS limits a trial run.
'use strict';

const fs = require('fs');
const path = require('path');
const sharp = require('sharp');

const ICONIFY = path.dirname(require.resolve('@iconify/json/collections.json'));
const PERMISSIVE = /^(MIT|Apache-2\.0|ISC|CC0-1\.0|CC-BY-[34]\.0|BSD-3-Clause|OFL-1\.1|Unlicense)$/;
const SIDE = 24;
// Drawing a sheet of icons at once is much faster than drawing each.
const GRID = 16;
const SHEET = SIDE * GRID;

function readJson(name) {
  return JSON.parse(fs.readFileSync(path.join(ICONIFY, name), 'utf8'));
}

function corner(cell) {
  return { x: (cell % GRID) * SIDE, y: Math.floor(cell / GRID) * SIDE };
}

function cellSvg(set, icon, cell) {
  const { left = 0, top = 0, width = 16, height = 16 } = { ...set, ...icon };
  const { x, y } = corner(cell);
  return `<svg x="${x}" y="${y}" width="${SIDE}" height="${SIDE}" ` +
    `viewBox="${left} ${top} ${width} ${height}">${icon.body}</svg>`;
}

// Returns the opacity of up to GRID * GRID icons, one after another.
async function draw(set, icons) {
  const cells = icons.map((icon, cell) => cellSvg(set, icon, cell)).join('');
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="${SHEET}" height="${SHEET}">` +
    `${cells}</svg>`;
  const sheet = await sharp(Buffer.from(svg)).ensureAlpha().extractChannel(3).raw().toBuffer();
  const pixels = Buffer.alloc(icons.length * SIDE * SIDE);
  for (let cell = 0; cell < icons.length; cell++) {
    const { x, y } = corner(cell);
    for (let line = 0; line < SIDE; line++) {
      const from = (y + line) * SHEET + x;
      sheet.copy(pixels, (cell * SIDE + line) * SIDE, from, from + SIDE);
    }
  }
  return pixels;
}

async function drawSet(prefix, pixelFile, nameFile) {
  const { icons, ...set } = readJson(`json/${prefix}.json`);
  const names = Object.keys(icons).filter((name) => !/<(animate|filter)/.test(icons[name].body));
  for (let first = 0; first < names.length; first += GRID * GRID) {
    const batch = names.slice(first, first + GRID * GRID);
    let pixels;
    try {
      pixels = await draw(set, batch.map((name) => icons[name]));
    } catch (error) {
      console.error(`${prefix}: skipping ${batch.length} icons: ${error.message}`);
      continue;
    }
    fs.writeFileSync(pixelFile, pixels);
    fs.writeFileSync(nameFile, batch.join('\n') + '\n');
  }
}

async function main([work, limit = Infinity]) {
  if (!work || !(Number(limit) > 0)) {
    throw new Error('usage: node render.js WORK [SETS]');
  }
  const prefixes = Object.entries(readJson('collections.json'))
    .filter(([, set]) => PERMISSIVE.test(set.license.spdx ?? '') && !set.palette)
    .map(([prefix]) => prefix)
    .slice(0, Number(limit));
  fs.mkdirSync(work, { recursive: true });
  const pixelFile = fs.openSync(path.join(work, 'pixels.u8'), 'w');
  const nameFile = fs.openSync(path.join(work, 'names.txt'), 'w');
  for (const [done, prefix] of prefixes.entries()) {
    console.error(`${done + 1}/${prefixes.length} ${prefix}`);
    await drawSet(prefix, pixelFile, nameFile);
  }
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
