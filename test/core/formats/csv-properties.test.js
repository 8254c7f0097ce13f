// Random rows, written in each spelling of CSV, come back as they were. FILO_TEST_RUNS raises the number of files.
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { oneEngine } from '../../support/one-engine.js';

const engine = oneEngine();
const numRuns = Number(process.env.FILO_TEST_RUNS ?? 25);
const NAMES = ['id', 'text', 'amount', 'day'];

const rowOf = fc.record({
  text: fc.option(fc.string({ unit: fc.constantFrom(...'ab ,;|\t"\\\n\ré€'), maxLength: 6 })),
  thousandths: fc.integer({ min: -3e9, max: 3e9 }),
  places: fc.integer({ min: 0, max: 3 }),
  day: fc.date({ min: new Date('1950-01-01'), max: new Date('2090-01-01'), noInvalidDate: true }),
  /** A line that follows it and is no row. */
  after: fc.constantFrom(...Array(8).fill(undefined), 'blank', 'empty', 'short', 'long', 'value', 'quote'),
});

const styleOf = fc.record({
  delimiter: fc.constantFrom(',', ';', '\t', '|'),
  lineEnds: fc.constantFrom(['\n'], ['\r\n'], ['\r'], ['\n', '\r\n']),
  quoting: fc.constantFrom('needed', 'all'),
  encoding: fc.constantFrom('utf-8', 'utf-16le', 'utf-16be', 'windows-1252'),
  marks: fc.constantFrom(['.', ''], ['.', ','], [',', ''], [',', '.'], [',', ' ']),
  order: fc.constantFrom('ymd', 'dmy', 'mdy'),
  hasLastEnd: fc.boolean(),
});

const amountOf = ({ thousandths, places }) => Number((thousandths / 1000).toFixed(places)) + 0;

function write(rows, { delimiter, lineEnds, quoting, encoding, marks: [decimal, group], order, hasLastEnd }) {
  const cell = (text) =>
    text === null ? '' : quoting === 'all' || /^$|[ ,;|\t"\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  const line = (cells) => cells.map(cell).join(delimiter);
  const others = {
    blank: '',
    empty: delimiter.repeat(3),
    short: line(['1', 'a']),
    long: line(['1', 'a', '1', '2026-01-01', 'b']),
    value: line(['one', 'a', '1', '2026-01-01']),
    quote: `1${delimiter}"a"b"c"${delimiter}1${delimiter}2026-01-01`,
  };
  const lines = [line(NAMES)];
  const badLines = [];
  for (const [id, row] of rows.entries()) {
    const [whole, fraction] = amountOf(row).toFixed(row.places).split('.');
    const [y, m, d] = row.day.toISOString().slice(0, 10).split('-');
    const day = { ymd: `${y}-${m}-${d}`, dmy: `${d}.${m}.${y}`, mdy: `${m}/${d}/${y}` }[order];
    lines.push(
      line([`${id}`, row.text, whole.replace(/\B(?=(\d{3})+$)/g, group) + (fraction ? decimal + fraction : ''), day]),
    );
    if (row.after === undefined) continue;
    if (!['blank', 'empty'].includes(row.after)) badLines.push(lines.join(' \n').split(/\r\n?|\n/).length + 1);
    lines.push(others[row.after]);
  }
  const text = lines
    .map((each, at) => each + (at + 1 < lines.length || hasLastEnd ? lineEnds[at % lineEnds.length] : ''))
    .join('');
  return { bytes: iconv.encode(text, encoding, { addBOM: encoding.startsWith('utf-16') }), badLines };
}

test('every line is a row that comes back equal, a rejected row or empty', { timeout: numRuns * 2000 }, () =>
  fc.assert(
    fc.asyncProperty(fc.array(rowOf, { minLength: 1, maxLength: 12 }), styleOf, async (rows, style) => {
      const { bytes, badLines } = write(rows, style);
      const [decimal, group] = style.marks;
      // Where the dot is the default, a file whose numbers all have two readings must say so.
      const isUnmarked = decimal === ',' && style.delimiter !== ';' && (group === '.' || style.delimiter === ',');
      const read = {
        encoding: style.encoding === 'windows-1252' ? style.encoding : undefined,
        decimal: isUnmarked ? decimal : undefined,
      };
      const load = (more) =>
        engine.load(bytes, {
          columns: 'id:int,text:string,amount:double,day:date',
          skipBadRows: true,
          read: { ...read, ...more },
        });
      const asksForOption = (text) => /--(decimal|date-format)/.test(text);
      const first = await load().catch((error) => (asksForOption(error.message) ? undefined : Promise.reject(error)));
      const isSettled = first && !first.rejected.some(({ reason }) => asksForOption(reason));
      const result = isSettled
        ? first
        : await load({ decimal, dateFormat: style.order === 'ymd' ? undefined : style.order });
      expect(await engine.rows()).toEqual(
        rows.map((row, id) => [id, row.text, amountOf(row), row.day.toISOString().slice(0, 10)]),
      );
      expect(result.rejected.map(({ place }) => place)).toEqual(badLines.map((line) => `line ${line}`));
      const empty = rows.filter(({ after }) => after === 'empty').length;
      expect([result.rows, Number(/left out (\d+) row/.exec(result.notes)?.[1] ?? 0)]).toEqual([rows.length, empty]);
      await engine.db.dropDataset(engine.name());
    }),
    { numRuns },
  ),
);
