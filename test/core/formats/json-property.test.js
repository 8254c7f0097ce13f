// Random rows, written in random layouts and spellings, come back as they were. FILO_PROPERTY_RUNS raises the runs.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowScanner } from '../../../dist/packages/core/src/formats/json/row.js';
import { rows } from '../../support/databases.js';
import { bytes, sharedWaysIn } from '../../support/ways-in.js';

const ways = sharedWaysIn();
const numRuns = Number(process.env.FILO_PROPERTY_RUNS ?? 12);
const TIMEOUT_MS = 120_000 + 1000 * numRuns;

const space = fc.constantFrom('', '', '', ' ', '\t', '\n', '\r\n  ', '\r');
const digits = (minLength, maxLength) => fc.string({ unit: fc.constantFrom(...'0123456789'), minLength, maxLength });
const sign = fc.constantFrom('', '-');

/** Each piece is `json` as it is written, and `kept`, as a nested value holds it. */
const asIs = (json) => ({ json, kept: json });

const escaped = (character) =>
  character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

const string = fc
  .array(
    fc.tuple(
      fc.oneof(fc.constantFrom(...'a"\\/\n\0,:{]é😀'), fc.string({ unit: 'binary', maxLength: 1 })),
      fc.boolean(),
    ),
  )
  .map((parts) => {
    const value = parts.map(([character]) => character).join('');
    const spelt = parts.map(([each, escapes]) => (escapes ? escaped(each) : JSON.stringify(each).slice(1, -1)));
    const kept = JSON.stringify(value).replace(
      /\\(u....|.)/g,
      (_, code) => `\\${code[0]}${code.slice(1).toUpperCase()}`,
    );
    return { json: `"${spelt.join('')}"`, kept, value };
  });

const number = fc
  .tuple(
    sign,
    fc.bigInt(0n, 10n ** 30n),
    fc.option(digits(1, 25)),
    fc.option(fc.tuple(fc.constantFrom('e', 'E+', 'e-'), digits(1, 3))),
  )
  .map(([minus, whole, fraction, power]) =>
    asIs(`${minus}${whole}${fraction ? `.${fraction}` : ''}${power?.join('') ?? ''}`),
  );

const enclosed = (open, items, close, gap) => ({
  json: `${open}${gap}${items.map(({ json }) => json).join(`${gap},${gap}`)}${gap}${close}`,
  kept: `${open}${items.map(({ kept }) => kept)}${close}`,
});

const member = (key, value, gap) => ({
  json: `${key.json}${gap}:${gap}${value.json}`,
  kept: `${key.kept}:${value.kept}`,
});

const { nested } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, number, string, fc.constantFrom('true', 'false', 'null').map(asIs), tie('nested')),
  nested: fc.oneof(
    fc.tuple(fc.array(tie('value'), { maxLength: 3 }), space).map(([items, gap]) => enclosed('[', items, ']', gap)),
    fc.tuple(fc.array(fc.tuple(string, tie('value')), { maxLength: 3 }), space).map(([pairs, gap]) =>
      enclosed(
        '{',
        pairs.map(([key, value]) => member(key, value, gap)),
        '}',
        gap,
      ),
    ),
  ),
}));

const spelt = (values, spellings) =>
  fc.tuple(values, fc.nat()).map(([value, pick]) => {
    const choices = spellings(value);
    return { json: choices[pick % choices.length], value };
  });

const scientific = (number) =>
  number.replace(/(\d)(\d*)\.(\d*)/, (_, first, rest, part) => `${first}.${rest}${part}e${rest.length}`);

const COLUMNS = {
  'l LONG': fc.oneof(
    spelt(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String), (n) => [n, `"${n}"`]),
    spelt(fc.integer().map(String), (n) => [`${n}.0`, `${n}e0`, Number(n).toExponential()]),
  ),
  'm DECIMAL(38,10)': spelt(
    fc.tuple(sign, fc.bigInt(1n, 10n ** 28n - 1n), digits(10, 10)).map(([s, whole, part]) => `${s}${whole}.${part}`),
    (n) => [n, `"${n}"`, `${n}00`, scientific(n)],
  ),
  'd DOUBLE': spelt(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0),
    (n) => [String(n), n.toExponential(), n.toPrecision(21).toUpperCase()],
  ),
  'b BOOL': spelt(fc.boolean(), (flag) => [String(flag)]),
  's STRING': fc.oneof(
    string,
    fc.oneof(number, nested).map(({ json, kept }) => ({ json, value: kept })),
  ),
};
const NAMES = Object.keys(COLUMNS).map((column) => column[0]);
const SELECTED = 'l::VARCHAR, m::VARCHAR, d, b, s';

const cell = (values) => fc.oneof({ arbitrary: values, weight: 4 }, fc.constantFrom(undefined, { json: 'null' }));

const row = fc
  .tuple(
    fc.tuple(...Object.values(COLUMNS).map(cell)),
    fc.shuffledSubarray([...NAMES.keys()], { minLength: NAMES.length }),
    fc.nat(),
    space,
  )
  .map(([cells, order, pick, gap]) => {
    const key = (name) => asIs(`"${[name, name.toUpperCase(), escaped(name)][pick % 3]}"`);
    const members = order.filter((at) => cells[at]).map((at) => member(key(NAMES[at]), cells[at], gap));
    return { json: enclosed('{', members, '}', gap).json, values: cells.map((each) => each?.value ?? null) };
  });

const oneLine = (json) => json.replace(/[\r\n]/g, ' ');
const LAYOUTS = [
  (objects, gap) => objects.map(oneLine).join(gap.replace(/^[ \t]?$/, '\n')),
  (objects, gap) => objects.join(gap),
  (objects, gap) => `${gap}[${objects.join(`,${gap}`)}]`,
  (objects, gap) => `{"v":[{"a":1}],${gap}"a":{"rows":${gap}[${objects}]},"z":"]"}`,
  (objects, gap) => objects.map((object) => `{"a":{"rows":[${object}]}}`).join(gap),
];

test(
  'rows come back equal by library, HTTP and stream',
  async () => {
    const columns = Object.keys(COLUMNS).join(', ');
    const names = [await ways.table(columns), await ways.table(columns, "json_root '$.a.rows'")];
    // The reader holds a megabyte at a time, so this much space puts its edge inside the rows.
    const padding = fc.oneof(fc.constant(0), fc.integer({ min: 2 ** 20 - 300, max: 2 ** 20 }));
    const inputs = [
      fc.array(row, { minLength: 1 }),
      fc.nat(LAYOUTS.length - 1),
      space,
      fc.constantFrom('', '\ufeff'),
      padding,
    ];
    await fc.assert(
      fc.asyncProperty(...inputs, async (given, layout, gap, mark, spaces) => {
        const objects = given.map(({ json }) => json);
        const text = `${mark}${' '.repeat(spaces)}${LAYOUTS[layout](objects, gap)}${gap}`;
        const name = names[Number(layout >= 3)];
        await ways.db.importFiles(name, bytes(text, { format: 'json' }), { mode: 'overwrite' });
        await ways.remote.importFiles(name, bytes(text, { format: 'ndjson' }));
        expect(await ways.send(name, text)).toEqual([undefined]);
        const expected = given.map(({ values }) => values);
        expect(await rows(ways.db, `SELECT ${SELECTED} FROM ${name}`)).toEqual([...expected, ...expected, ...expected]);
      }),
      { numRuns },
    );
  },
  TIMEOUT_MS,
);

const damaged = fc
  .tuple(row, fc.nat(), fc.nat(3), fc.constantFrom('', '', ...'{}[]":\\0-.ex\x01'))
  .map(([{ json }, at, cut, put]) => {
    const characters = [...oneLine(json)];
    characters.splice(1 + (at % characters.length), cut === 3 ? Infinity : cut, put);
    return characters.join('');
  });

function isJson(text) {
  try {
    return JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}

test(
  'the scanner takes what JSON.parse takes, and but for a trailing comma no more',
  () => {
    fc.assert(
      fc.property(damaged, (text) => {
        fc.pre(!/,\s*[}\]]/.test(text) || isJson(text));
        const padded = Buffer.concat([Buffer.from(text), Buffer.alloc(16)]);
        const end = new RowScanner().scan(padded, 0);
        expect(end >= 0 && /^[ \t]*$/.test(Buffer.from(text).toString('utf8', end))).toBe(isJson(text));
      }),
      { numRuns: 30 * numRuns },
    );
  },
  TIMEOUT_MS,
);

test(
  'a broken line is rejected, and no other',
  async () => {
    const name = await ways.table(Object.keys(COLUMNS).join(', '));
    // A line that ends where a value is due could take the next for it, and one with `}{` holds two values.
    const broken = damaged.filter((text) => !isJson(text) && !/,\s*[}\]]|\}\s*[{[\p{Cc}]|[:[,]\s*$/u.test(text));
    const line = fc.oneof(
      row,
      row,
      broken.map((json) => ({ json })),
    );
    await fc.assert(
      fc.asyncProperty(row, fc.array(line), fc.nat(), async (good, others, at) => {
        const lines = others.toSpliced(at % (others.length + 1), 0, good);
        const text = lines.map(({ json }) => oneLine(json)).join('\n');
        const options = { mode: 'overwrite', skipBadRows: true };
        const { rejected } = await ways.db.importFiles(name, bytes(text, { format: 'ndjson' }), options);
        expect(rejected.map(({ place }) => place)).toEqual(
          lines.flatMap(({ values }, index) => (values ? [] : [`line ${index + 1}`])),
        );
        expect(await rows(ways.db, `SELECT ${SELECTED} FROM ${name}`)).toEqual(
          lines.filter(({ values }) => values).map(({ values }) => values),
        );
      }),
      { numRuns },
    );
  },
  TIMEOUT_MS,
);
