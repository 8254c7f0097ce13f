// Typed expressions over a scope: a list of { sql, type, source }, where `source` is the column of the table that it shows.
import { COLUMNS, LOOSE_CONSTANTS, quoted, typed } from '../../../support/random-tables.js';
import { spelt } from './tape.js';
import { dateOf, INSTANTS, spellingsOf } from './times.js';

export const TYPES = ['int', 'text', 'time', 'bool', 'date', 'number'];

/** `edge` columns hold extremes, which are compared and never added up. `zoned` is text that spells a time. */
export const TYPE_OF = {
  i: 'edge',
  l: 'edge',
  v: 'int',
  n: 'int',
  q: 'int',
  x: 'number',
  s: 'text',
  t: 'time',
  y: 'date',
  b: 'bool',
  d: 'edge',
  m: 'edge',
  z: 'zoned',
};

const OPERATORS = ['=', '<', '<>', '<=', '>', '>=', 'IS DISTINCT FROM', 'IS NOT DISTINCT FROM', '='];
const ZONES = ["'Europe/Madrid'", "'America/New_York'", "'Asia/Kolkata'", "'UTC'"];

/** `subquery(type, scope)` gives a SELECT of one column. `favourites` are the columns that keys or projections use. */
export function expressions(random, { favourites, subquery }) {
  const { one, pick, chance, times, below } = random;
  const params = [[], []];

  function parameter(forFilo, forDuckDB = forFilo) {
    params[0].push(forFilo);
    return `$${params[1].push(forDuckDB)}`;
  }

  function columnOf(scope, type) {
    const fitting = scope.filter((column) => !type || column.type === type);
    const liked = fitting.filter(({ source }) => favourites.includes(source));
    return fitting.length > 0 ? pick(liked.length > 0 && !chance(0.4) ? liked : fitting) : undefined;
  }

  const column = (scope, type) => columnOf(scope, type)?.sql ?? constant(type);
  const not = () => (chance(0.3) ? 'NOT ' : '');
  const timeText = () => ((instant) => [pick(spellingsOf(instant)), instant[0]])(pick(INSTANTS));

  /** Text that is a time only because of where it stands. */
  function looseTime() {
    const [text, utc] = timeText();
    return one(
      () => spelt(quoted(text), quoted(utc)),
      () => parameter(text, utc),
      () => spelt(quoted(text), quoted(utc)),
      () => spelt(pick([`E${quoted(text)}`, `$$${text}$$`]), quoted(utc)),
    );
  }

  /** The same, worked out row by row. */
  function computedTimeText(scope) {
    const [text, utc] = timeText();
    const stored = columnOf(scope, 'zoned')?.sql;
    return one(
      stored && (() => `${spelt('', 'utc_text')}(${stored})`),
      () => spelt(`(${quoted(text.slice(0, 17))} || ${quoted(text.slice(17))})`, `(${quoted(utc)} || '')`),
      () => `(SELECT ${looseTime()})`,
      stored && (() => `${spelt('trim', 'utc_text')}(${stored})`),
    );
  }

  function timeList() {
    const texts = times(1 + below(3), timeText);
    const [given, utc] = [0, 1].map((side) => texts.map((pair) => pair[side]));
    return one(
      () => `[${spelt(given.map(quoted), utc.map(quoted))}]::TIMESTAMP[]`,
      () => `CAST(${parameter(given, utc)} AS TIMESTAMP[])`,
      () => `[${constant('time')}, ${looseTime()}]`,
    );
  }

  function constant(type) {
    const [text, utc] = type === 'time' ? timeText() : [];
    return {
      int: () =>
        one(
          () => String(below(5)),
          () => parameter(below(5)),
          () => '(-1)',
          () => 'NULL::INT',
        ),
      number: () =>
        one(
          () => pick(['0.5', '2.', '1e0', '.25', '00.50', '(-1.5)', '4e-1']),
          () => parameter(2.5),
        ),
      text: () =>
        one(
          () => quoted(pick(COLUMNS.s.values)),
          () => parameter(pick(COLUMNS.s.values)),
          () => quoted(timeText()[0]),
        ),
      bool: () => pick(['true', 'false', 'NULL::BOOLEAN']),
      date: () => `DATE '${pick(COLUMNS.y.values)}'`,
      time: () =>
        one(
          () => `TIMESTAMP ${spelt(quoted(text), quoted(utc))}`,
          () => `${looseTime()}::TIMESTAMP`,
          () => `CAST(${looseTime()} AS DATETIME)`,
          () => parameter(dateOf(utc)),
          () => `TRY_CAST(${looseTime()} AS TIMESTAMP)`,
        ),
    }[type]();
  }

  /** Something that a column of the table may be compared with. */
  function operandFor({ source, type }) {
    if (type === 'time')
      return one(
        looseTime,
        () => constant('time'),
        () => `(${pick(LOOSE_CONSTANTS.t)})`,
      );
    if (!(source in COLUMNS)) return constant(type === 'zoned' ? 'text' : type);
    const value = pick(COLUMNS[source].values);
    return one(
      () => typed(source, value),
      source !== 'b' && (() => quoted(value)),
      () => `(${pick(LOOSE_CONSTANTS[source])})`,
      source !== 'b' && (() => parameter(value)),
      /^[ildm]$/.test(source) && /^-?[\d.]+$/.test(value) && (() => `(${value})`),
      source === 'y' && (() => pick(["'2026-01-01 10:00:00'", "TIMESTAMP '2026-02-01'"])),
      () => 'NULL',
    );
  }

  /** A test that pruning may use, or may be fooled by. */
  function columnTest(scope) {
    const tested = columnOf(scope);
    if (!tested) return constant('bool');
    const { sql, type } = tested;
    const operand = () => operandFor(tested);
    // DuckDB casts a row's members to another type wrongly.
    const member = () =>
      type === 'time'
        ? one(looseTime, () => constant('time'))
        : tested.source in COLUMNS
          ? typed(tested.source, pick(COLUMNS[tested.source].values))
          : operand();
    const name = sql.split('.').at(-1);
    return one(
      () => `${sql} ${pick(OPERATORS)} ${operand()}`,
      () => `${operand()} ${pick(OPERATORS)} ${sql}`,
      () => `${sql} ${not()}IN (${times(1 + below(3), operand)})`,
      () => `${sql} ${not()}BETWEEN ${operand()} AND ${operand()}`,
      () => `${sql} IS ${not()}NULL`,
      () => `${sql} = ${operand()} OR ${sql} IS DISTINCT FROM ${operand()}`,
      () => `coalesce(${sql}, ${operand()}) ${pick(OPERATORS)} ${operand()}`,
      () => `CASE ${sql} WHEN ${operand()} THEN true ELSE ${pick(['false', 'NULL'])} END`,
      () => `(${sql}, 1) ${pick(['=', '<>', '>'])} (${member()}, 1)`,
      /^\w+$/.test(name) && (() => `struct_pack(${sql}) = {${name}: ${member()}}`),
      /^\w+$/.test(name) && (() => `to_json(struct_pack(${sql}))::TEXT LIKE '{"${name}"%'`),
      type === 'text' &&
        (() =>
          `${sql} ${not()}${pick(['LIKE', 'ILIKE', 'SIMILAR TO'])} ${pick(["'a%'", "'%b'", "'b_'", "'a.*'", "'😀%'"])}`),
      type === 'text' &&
        (() =>
          pick([`${sql}.upper() = 'A'`, `${sql} COLLATE NOCASE = 'b'`, `starts_with(${sql}, 'a')`, `${sql}[1] = 'a'`])),
      type === 'time' &&
        (() =>
          `${pick([`${sql}::DATE`, `date_trunc('month', ${sql})`, `date_trunc('day', ${sql})`])} ${pick(OPERATORS)} ${constant(pick(['date', 'time']))}`),
      /^(time|date)$/.test(type) && (() => pick([`year(${sql}) ${pick(OPERATORS)} 2026`, `month(${sql}) IN (1, 12)`])),
      type === 'time' && (() => ((text) => `${text} IS NULL OR ${sql} = ${text}`)(looseTime())),
      type === 'time' && (() => `${sql} ${pick(['=', '<>', 'IS DISTINCT FROM'])} ${computedTimeText(scope)}`),
      type === 'time' &&
        (() =>
          one(
            () => `${sql} = ANY (${timeList()})`,
            () => `list_contains(${timeList()}, ${sql})`,
            () => `${sql} IN (FROM unnest(${timeList()}))`,
          )),
      type === 'time' && (() => `${sql} IN (VALUES (${constant('time')}), (${looseTime()}))`),
    );
  }

  /** The clock of a zone, at the instants of a column of the table. */
  function wallClock(scope) {
    const stored = scope.find(({ source }) => source === 't')?.sql;
    if (!stored) return constant('time');
    const instant = one(
      () => stored,
      () => `date_trunc('hour', ${stored})`,
      () => `(${stored} + INTERVAL 90 MINUTE)`,
    );
    const zoned = `${spelt('', 'CAST(')}${instant}${spelt('', ' AS TIMESTAMPTZ)')}`;
    const zone = chance(0.2) ? parameter(pick(ZONES).slice(1, -1)) : pick(ZONES);
    const clock = one(
      () => `${zoned} AT TIME ZONE ${zone}`,
      () => `timezone(${zone}, ${zoned})`,
      () => `${instant} AT TIME ZONE 'UTC' AT TIME ZONE ${zone}`,
      () => `date_trunc('day', ${zoned} AT TIME ZONE ${zone}) AT TIME ZONE ${zone}`,
      () => `date_trunc('day', ${instant} AT TIME ZONE 'UTC' AT TIME ZONE ${zone}) AT TIME ZONE ${zone}`,
      () => `time_bucket(INTERVAL 1 DAY, ${zoned}, ${zone})`,
      () => `TIMESTAMP '2026-07-01 22:30:00' AT TIME ZONE ${zone}`,
    );
    return `CAST(${clock} AS TIMESTAMP)`;
  }

  const OF_TYPE = {
    int: (any, scope) => [
      () => `(${any('int')} ${pick(['+', '-', '*'])} ${any('int')}) % 7`,
      () => `length(${any('text')})`,
      () => `${pick(['hour', 'day', 'month'])}(${any('time')})`,
      () => `date_diff('minute', ${any('time')}, ${looseTime()}) % 100`,
      () =>
        `list_sum(list_transform([${any('int')}, 2], ${pick(['lambda e: e', 'e -> e', 'lambda v: v', 'lambda s, t: s + t'])} + ${column(scope, 'int')}))::INT`,
      () => `len([e FOR e IN [1, 2, ${any('int')}] IF e > ${column(scope, 'int')}])`,
      () => `{a: ${any('int')}, "b c": ${any('text')}}.a`,
      () => `[${any('int')}, 3, 4][${pick(['1', '-1', '2:][1', ':2][2'])}]`,
      () => `-(${any('int')})`,
      () => `${any('bool')}::INT`,
    ],
    number: (any) => [
      () => `${any('int')} ${pick(['//', '/', '*'])} ${pick(['2.', '2e0', '4.0', '0.5'])}`,
      () => `${any('number')} + ${any('number')}`,
      () => `abs(${any('number')})`,
      () => `${any('int')}::${pick(['DOUBLE', 'DECIMAL(9, 2)', 'FLOAT8'])}`,
    ],
    text: (any, scope) => [
      () => `${pick(['upper', 'lower', 'trim'])}(${any('text')})`,
      () => `${any('text')} || ${any('text')}`,
      () => `${any(pick(['int', 'time', 'date', 'bool']))}::TEXT`,
      () => `substring(${any('text')} FROM 1 FOR 2)`,
      () => `strftime(${any('time')}, '%d %H:%M')`,
      () => `typeof(${any(pick(TYPES))})`,
      () => `(${any('text')}).reverse()`,
      scope.row && (() => pick([`to_json(${scope.row})::TEXT`, `${scope.row}::TEXT`])),
      scope.row && (() => `concat(*COLUMNS(${pick(['*', "'^[a-s]'"])}))`),
    ],
    time: (any, scope) => [
      () => `date_trunc('${pick(['day', 'hour', 'month'])}', ${any('time')})`,
      () => `${any('time')} + INTERVAL ${pick(['1 DAY', "'90 minutes'"])}`,
      () => `${pick(['greatest', 'least', 'coalesce', 'nullif'])}(${any('time')}, ${looseTime()})`,
      () => `CASE WHEN ${any('bool')} THEN ${looseTime()} ELSE ${any('time')} END`,
      () => `${pick(['CAST', 'TRY_CAST'])}(${computedTimeText(scope)} AS TIMESTAMP)`,
      () => `${computedTimeText(scope)}::TIMESTAMPTZ::TIMESTAMP`,
      () => wallClock(scope),
      () => `(${timeList()})[1]`,
      () => `({a: ${looseTime()}}::STRUCT(a TIMESTAMP)).a`,
      () => `${any('date')}::TIMESTAMP`,
    ],
    date: (any) => [() => `${any('time')}::DATE`, () => `${any('date')} + 1`, () => `last_day(${any('date')})`],
    bool: (any, scope) => [
      ...Array(5).fill(() => columnTest(scope)),
      ...Array(3).fill(() => `${any('bool')} ${pick(['AND', 'OR'])} ${any('bool')}`),
      () => `NOT ${any('bool')}`,
      () => ((type) => `${any(type)} ${pick(OPERATORS)} ${any(type)}`)(pick(TYPES)),
      () => `${any('bool')} IS ${not()}${pick(['TRUE', 'FALSE'])}`,
      () => ((type) => `${any(type)} ${not()}IN (${subquery(type, scope)})`)(pick(['int', 'text', 'time'])),
      () => `${not()}EXISTS (${subquery('int', scope)})`,
    ],
  };

  function expression(type, scope, depth = 2) {
    if (depth === 0 || !chance(type === 'bool' ? 0.95 : 0.6))
      return type === 'bool' && !chance(0.2)
        ? `(${columnTest(scope)})`
        : chance(0.25)
          ? constant(type)
          : column(scope, type);
    const any = (inner) => expression(inner, scope, depth - 1);
    const general = [
      () => `CASE WHEN ${any('bool')} THEN ${any(type)} ELSE ${any(type)} END`,
      () => `coalesce(${any(type)}, ${any(type)})`,
      () => `(SELECT max(#1) FROM (${subquery(type, scope)}))`,
    ];
    return `(${chance(0.15) ? one(...general) : one(...OF_TYPE[type](any, scope))})`;
  }

  return { expression, column, columnOf, columnTest, looseTime, params };
}
