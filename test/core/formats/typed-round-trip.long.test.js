// Random rows are written in each typed format and container, and must be read back equal.
// FILO_TYPED_RUNS raises the number of cases.
import { gzipSync } from 'node:zlib';
import { lz4Compress } from '@platformatic/wasm-utils/bundled';
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import * as wasm from 'parquet-wasm/node';
import { expect, test } from 'vitest';
import {
  numberCell,
  SKIPPABLE_FRAME,
  sharedDatabase,
  textCell,
  workbookOf,
  zipOf,
  zstdOf,
} from '../../support/typed-files.js';

const { db, newName } = await sharedDatabase();
const numRuns = Number(process.env.FILO_TYPED_RUNS ?? 15);

arrow.compressionRegistry.set(arrow.CompressionType.LZ4_FRAME, { encode: lz4Compress });
arrow.compressionRegistry.set(arrow.CompressionType.ZSTD, { encode: zstdOf });

const PER_SECOND = [1n, 10n ** 3n, 10n ** 6n, 10n ** 9n];
const between = (min, max) => fc.bigInt({ min: BigInt(min), max: BigInt(max) });
const floor = (value, by) => (value - (((value % by) + by) % by)) / by;
const fraction = (count, per) => `.${String(count + per).slice(1)}`.replace(/\.?0*$/, '');
const dayText = (days) => new Date(Number(days) * 86_400_000).toISOString().slice(0, 10);

function clockText(count, per) {
  if (count < 0n) return `-${clockText(-count, per)}`;
  const parts = [count / per / 3600n, (count / per / 60n) % 60n, (count / per) % 60n];
  return parts.map((part) => String(part).padStart(2, '0')).join(':') + fraction(count % per, per);
}

function timeText(count, per) {
  const days = floor(count, 86_400n * per);
  return `${dayText(days)} ${clockText(count - days * 86_400n * per, per)}`;
}

function decimalText(unscaled, scale) {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits}`;
}

/** A decimal's text without the zeros that depend on its column's scale. */
const bareNumber = (text) =>
  text
    .replace(/^(-?)\./, '$10.')
    .replace(/(\.\d*?)0*$/, '$1')
    .replace(/\.$/, '');

function validity(values) {
  const nullBitmap = new Uint8Array(values.length + 8);
  for (const [row, value] of values.entries()) if (value !== null) nullBitmap[row >> 3] |= 1 << (row & 7);
  return { length: values.length, nullBitmap, nullCount: values.filter((value) => value === null).length };
}

/** A kind of column: its values, their Arrow data, and their text in a table and in JSON. */
function integers(type, bits, values, text, json = (value) => `"${text(value)}"`) {
  const data = (all) => {
    const bytes = all.flatMap((value) =>
      Array.from({ length: bits / 8 }, (_, index) => Number(((value ?? 0n) >> BigInt(8 * index)) & 255n)),
    );
    return arrow.makeData({ type, ...validity(all), data: new type.ArrayType(Uint8Array.from(bytes).buffer) });
  };
  return { type, values, data, text, json };
}

const built = (type, values, text, json = text) => ({
  type,
  values,
  data: (all) => arrow.vectorFromArray(all, type).data[0],
  text,
  json,
});

const words = fc
  .array(fc.constantFrom('a', 'é', '😀', '"', '\\', '\n', ',', ' ', '&<', '_x0041_', 'twelve bytes'))
  .map((parts) => parts.join(''));
const unit = fc.integer({ min: 0, max: 3 });

const leaves = fc.oneof(
  fc.tuple(fc.boolean(), fc.constantFrom(8, 16, 32, 64)).map(([isSigned, bits]) => {
    const least = isSigned ? -(2n ** BigInt(bits - 1)) : 0n;
    return integers(
      new arrow.Int(isSigned, bits),
      bits,
      between(least, least + 2n ** BigInt(bits) - 1n),
      String,
      String,
    );
  }),
  fc.tuple(fc.integer({ min: 2, max: 76 }), fc.nat(76)).map(([precision, most]) => {
    const [scale, bits, limit] = [most % (precision + 1), precision > 38 ? 256 : 128, 10n ** BigInt(precision) - 1n];
    const values = fc.oneof(between(-limit, limit), between(-99, 99));
    const json = (value) => decimalText(value, scale);
    const kind = integers(
      new arrow.Decimal(scale, precision, bits),
      bits,
      values,
      (value) => bareNumber(json(value)),
      json,
    );
    return { ...kind, normalize: bareNumber };
  }),
  fc.tuple(unit, fc.constantFrom(null, 'Asia/Kolkata')).map(([index, zone]) => {
    const per = PER_SECOND[index];
    return integers(
      new arrow.Timestamp(index, zone),
      64,
      between(-9_000_000_000n * per, 9_000_000_000n * per),
      (value) => timeText(floor(value * 10n ** 6n, per), 10n ** 6n),
      (value) => `"${timeText(value, per)}${zone ? '+00' : ''}"`,
    );
  }),
  unit.map((index) =>
    integers(new arrow.Duration(index), 64, between(-(2n ** 63n), 2n ** 63n - 1n), (value) =>
      clockText(value, PER_SECOND[index]),
    ),
  ),
  unit.map((index) => {
    const [per, bits] = [PER_SECOND[index], index < 2 ? 32 : 64];
    return integers(new arrow.Time(index, bits), bits, between(0, 86_400n * per - 1n), (value) =>
      clockText(value, per),
    );
  }),
  fc.constantFrom(
    integers(new arrow.DateDay(), 32, between(-719_162, 2_932_896), dayText),
    integers(
      new arrow.DateMillisecond(),
      64,
      between(-719_162, 2_932_896).map((days) => days * 86_400_000n),
      (ms) => dayText(ms / 86_400_000n),
    ),
    built(new arrow.Bool(), fc.boolean(), String),
    built(
      new arrow.Float64(),
      fc.integer().map((whole) => whole + 0.125),
      String,
    ),
    built(new arrow.Utf8(), words, String, JSON.stringify),
    built(new arrow.LargeUtf8(), words, String, JSON.stringify),
  ),
);

const jsonOf = (kind, value) => (value === null ? 'null' : kind.json(value));
const nested = (type, values, json, parts) => ({
  type,
  values,
  data: (all) => arrow.makeData({ type, ...validity(all), ...parts(all) }),
  text: json,
  json,
});

const listOf = (kind) =>
  nested(
    new arrow.List(new arrow.Field('item', kind.type, true)),
    fc.array(fc.option(kind.values), { maxLength: 3 }),
    (items) => `[${items.map((item) => jsonOf(kind, item))}]`,
    (all) => ({
      valueOffsets: Int32Array.from(
        { length: all.length + 1 },
        (_, row) => all.slice(0, row).flatMap((items) => items ?? []).length,
      ),
      child: kind.data(all.flatMap((items) => items ?? [])),
    }),
  );

const structOf = (kinds) =>
  nested(
    new arrow.Struct(kinds.map(({ type }, index) => new arrow.Field(`m${index}`, type, true))),
    fc.tuple(...kinds.map(({ values }) => fc.option(values))),
    (members) => `{${kinds.map((kind, index) => `"m${index}":${jsonOf(kind, members[index])}`)}}`,
    (all) => ({ children: kinds.map((kind, index) => kind.data(all.map((members) => members?.[index] ?? null))) }),
  );

function dictionaryOf(kind) {
  const type = new arrow.Dictionary(kind.type, new arrow.Int8());
  const data = (all) => {
    const [indices, dictionary] = [Int8Array.from(all.keys()).reverse(), arrow.makeVector(kind.data(all.toReversed()))];
    return arrow.makeData({ type, ...validity(all), data: indices, dictionary });
  };
  return { ...kind, type, data };
}

const members = fc.array(fc.oneof(leaves, leaves.map(listOf)), { minLength: 1, maxLength: 3 });
const kinds = fc.oneof(
  leaves,
  leaves,
  leaves.map(dictionaryOf),
  leaves.map(listOf),
  members.map(structOf),
  members.map(structOf).map(listOf),
);

const tablesOf = (columns) =>
  fc.array(columns, { minLength: 1, maxLength: 5 }).chain((chosen) =>
    fc.record({
      kinds: fc.constant(chosen),
      rows: fc.array(fc.tuple(...chosen.map(({ values }) => fc.option(values))), { minLength: 1, maxLength: 6 }),
    }),
  );

const CONTAINERS = {
  none: (bytes) => bytes,
  gzip: gzipSync,
  zstd: (bytes) => Buffer.concat([zstdOf(bytes.subarray(0, 50)), SKIPPABLE_FRAME, zstdOf(bytes.subarray(50))]),
  zip: (bytes) => zipOf({ 'a.csv': bytes }),
};
const containers = fc.array(fc.constantFrom(...Object.keys(CONTAINERS)), { maxLength: 2 });

/** `written` is a file's bytes or an Arrow table, whose first column `n` numbers the rows. */
async function expectReadBack(written, layers, { kinds: columns, rows }) {
  const name = newName();
  if (written instanceof arrow.Table) await db.write(name, written, { create: true });
  else {
    const source = layers.reduce((bytes, layer) => CONTAINERS[layer](bytes), written);
    await db.importFiles(name, [{ source }], { create: true });
  }
  const { rows: found } = await db.sql(`SELECT COLUMNS('^c')::TEXT FROM ${name} ORDER BY n`);
  await db.dropDataset(name);
  const each = (all, change) =>
    all.map((row) => row.map((value, at) => (value === null ? null : change(columns[at], value))));
  expect(each(found, ({ normalize = String }, text) => normalize(text))).toEqual(
    each(rows, (kind, value) => kind.text(value)),
  );
}

const ipc = (Writer, compressionType) => (table) => Writer.writeAll(table, { compressionType }).toUint8Array(true);

const WRITERS = {
  table: (table) => table,
  stream: ipc(arrow.RecordBatchStreamWriter),
  file: ipc(arrow.RecordBatchFileWriter),
  'LZ4 stream': ipc(arrow.RecordBatchStreamWriter, arrow.CompressionType.LZ4_FRAME),
  'zstd file': ipc(arrow.RecordBatchFileWriter, arrow.CompressionType.ZSTD),
  parquet: (table) => wasm.writeParquet(wasm.Table.fromIPCStream(arrow.tableToIPC(table))),
};

test('Arrow and Parquet give back what was written', { timeout: 1000 * numRuns + 120_000 }, () =>
  fc.assert(
    fc.asyncProperty(tablesOf(kinds), fc.constantFrom(...Object.keys(WRITERS)), containers, (drawn, format, layers) => {
      const vectors = drawn.kinds.map((kind, at) => [
        `c${at}`,
        arrow.makeVector(kind.data(drawn.rows.map((row) => row[at]))),
      ]);
      const table = new arrow.Table({
        n: arrow.makeVector(Int32Array.from(drawn.rows.keys())),
        ...Object.fromEntries(vectors),
      });
      return expectReadBack(WRITERS[format](table), layers, drawn);
    }),
    { numRuns },
  ),
);

const serial = (ms, { is1904 }) => Number(ms) / 86_400_000 + (is1904 ? 24_107 : 25_569);

const cellKinds = fc.constantFrom(
  { values: words.filter(Boolean), text: String, cell: textCell },
  {
    values: fc.stringMatching(/^[\d.,]{1,6}$/),
    text: String,
    cell: (text, book) => `<c t="s"><v>${book.strings.push(text) - 1}</v></c>`,
  },
  { values: fc.maxSafeInteger(), text: String, cell: (number) => numberCell(number) },
  {
    values: fc.oneof(
      fc.double({ min: 1e-9, max: 1e9, noNaN: true }),
      fc.integer().map((whole) => whole / 1000),
    ),
    text: String,
    normalize: (text) => String(Number(text)),
    cell: (number) => numberCell(number.toPrecision(17)),
  },
  { values: fc.boolean(), text: String, cell: (value) => `<c t="b"><v>${Number(value)}</v></c>` },
  {
    values: between(-24_000, 2_932_896),
    text: dayText,
    cell: (days, book) => numberCell(serial(days * 86_400_000n, book), 1),
  },
  {
    values: between(-2e12, 4e12),
    text: (ms) => timeText(ms, 1000n),
    cell: (ms, book) => numberCell(serial(ms, book), 2),
  },
);

test('a workbook gives back what was written', { timeout: 1000 * numRuns + 120_000 }, () =>
  fc.assert(
    fc.asyncProperty(tablesOf(cellKinds), fc.boolean(), containers, (drawn, is1904, layers) => {
      const book = { is1904, strings: [], formats: [14, 'd/m/yy h:mm'] };
      const header = ['n', ...drawn.kinds.map((_, at) => `c${at}`)].map(textCell);
      const rows = drawn.rows.map((row, number) => [
        numberCell(number),
        ...row.map((value, at) => (value === null ? '<c/>' : drawn.kinds[at].cell(value, book))),
      ]);
      return expectReadBack(workbookOf([header, ...rows], book), layers, drawn);
    }),
    { numRuns },
  ),
);
