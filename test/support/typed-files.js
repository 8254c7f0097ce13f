// Writers of containers and workbooks, and one database for a whole test file.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { crc32, deflateRawSync } from 'node:zlib';
import { afterAll, expect } from 'vitest';
import { open } from '../../dist/packages/filo/src/index.js';
import { tempFolder } from './databases.js';

export const fixture = (name) => fileURLToPath(new URL(`../fixtures/typed/${name}`, import.meta.url));
export const fixtureBytes = (name) => readFileSync(fixture(name));

export const columnsOf = (text) =>
  text.split(' ').map((item) => ({ name: item.split(':')[0], type: item.split(':')[1] }));

export async function sharedDatabase() {
  const db = await open('memory:');
  afterAll(() => db.close());
  let count = 0;
  const newName = () => `t${count++}`;

  /** A dataset's types, and its rows as text in the order given. They must be the same after a flush. */
  async function contents(name, order = 'ALL') {
    const read = async () =>
      (await db.sql(`SELECT COLUMNS(*)::TEXT FROM (FROM ${name}) ORDER BY ${order}`, { cache: false })).rows;
    const rows = await read();
    await db.flush(name);
    expect(await read()).toEqual(rows);
    const { columns } = await db.describe(name);
    return { types: columns.map((column) => `${column.name}:${column.type}`).join(' '), rows };
  }

  /** Imports into a new dataset. */
  async function load(input, options) {
    const name = newName();
    const file = input instanceof Uint8Array ? { source: input } : input;
    const { notes = [], rejected } = await db.importFiles(name, [file].flat(), { create: true, ...options });
    return { name, notes, rejected, ...(await contents(name)) };
  }

  return { db, newName, contents, load };
}

export function folderOf(files) {
  const folder = tempFolder();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** Little-endian integers, each given as its size in bytes and its value. */
function packed(...pairs) {
  return Buffer.concat(
    pairs.map(([size, value]) => {
      const bytes = Buffer.alloc(size);
      bytes.writeUIntLE(value, 0, size);
      return bytes;
    }),
  );
}

export function zipOf(files, { method = 8, flags = 0 } = {}) {
  const [bodies, directory] = [[], []];
  let offset = 0;
  for (const [path, content] of Object.entries(files)) {
    const [name, plain] = [Buffer.from(path), Buffer.from(content)];
    const data = method === 8 ? deflateRawSync(plain) : plain;
    const sizes = packed([4, crc32(plain)], [4, data.length], [4, plain.length], [2, name.length], [2, 0]);
    const facts = Buffer.concat([packed([2, 20], [2, flags], [2, method], [4, 0]), sizes]);
    directory.push(packed([4, 0x02014b50], [2, 20]), facts, Buffer.alloc(10), packed([4, offset]), name);
    bodies.push(Buffer.concat([packed([4, 0x04034b50]), facts, name, data]));
    offset += bodies.at(-1).length;
  }
  const [listing, count] = [Buffer.concat(directory), bodies.length];
  const end = packed([4, 0x06054b50], [4, 0], [2, count], [2, count], [4, listing.length], [4, offset], [2, 0]);
  return Buffer.concat([...bodies, listing, end]);
}

/** A zstd frame that compresses only runs of one byte. */
export function zstdOf(content) {
  const text = Buffer.from(content).toString('latin1');
  const blocks = [...text.matchAll(/(.)\1{7,9999}|(?:(?!(.)\2{7}).){1,9999}/gs)].flatMap(([block, repeated]) => [
    packed([3, block.length * 8 + (repeated ? 2 : 0)]),
    Buffer.from(repeated ?? block, 'latin1'),
  ]);
  return Buffer.concat([packed([4, 0xfd2fb528], [1, 0], [1, 0x38]), ...blocks, packed([3, 1])]);
}

export const SKIPPABLE_FRAME = packed([4, 0x184d2a53], [4, 2], [2, 0]);

const escaped = (text) =>
  text
    .replace(
      /_(?=x[\da-f]{4}_)|[^\t\n -\u{10ffff}]/giu,
      (sign) => `_x${sign.charCodeAt(0).toString(16).padStart(4, 0)}_`,
    )
    .replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export const textCell = (text) => `<c t="inlineStr"><is><t>${escaped(text)}</t></is></c>`;
export const numberCell = (number, style = 0) => `<c s="${style}"><v>${number}</v></c>`;

/** A workbook of one sheet, whose rows are lists of cells as XML. Style n has the nth of `formats`, an id or a code. */
export function workbookOf(rows, { strings = [], formats = [], is1904 = false } = {}) {
  const ids = formats.map((format, index) => (typeof format === 'number' ? format : 164 + index));
  const codes = formats.map((code, index) =>
    code === ids[index] ? '' : `<numFmt numFmtId="${ids[index]}" formatCode="${escaped(code)}"/>`,
  );
  const links = ['worksheet', 'styles', 'sharedStrings'].map(
    (type) => `<Relationship Id="${type}" Type="relationships/${type}" Target="${type}.xml"/>`,
  );
  return zipOf({
    'xl/workbook.xml': `<x:workbook><x:workbookPr date1904="${is1904}"/><x:sheet name="S" r:id="worksheet"/></x:workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>${links.join('')}</Relationships>`,
    'xl/styles.xml': `<styleSheet><numFmts>${codes.join('')}</numFmts>
      <cellXfs>${[0, ...ids].map((id) => `<xf numFmtId="${id}"/>`).join('')}</cellXfs></styleSheet>`,
    'xl/sharedStrings.xml': `<sst>${strings.map((text) => `<si><t>${escaped(text)}</t></si>`).join('')}</sst>`,
    'xl/worksheet.xml': `<worksheet><sheetData>${rows.map((cells) => `<row>${cells.join('')}</row>`).join('')}</sheetData></worksheet>`,
  });
}
