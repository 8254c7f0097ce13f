// Random rows, keys and predicates over one column of each type. Values are few and awkward, so that keys collide.

export const COLUMNS = {
  i: {
    type: 'int',
    sql: 'INTEGER',
    values: ['-2147483648', '-11', '-10', '-1', '0', '1', '2', '9', '10', '28', '2147483647'],
  },
  l: {
    type: 'long',
    sql: 'BIGINT',
    values: [
      '-9007199254740993',
      '-15000',
      '0',
      '5000',
      '9999',
      '10000',
      '25000',
      '5097600000',
      '9007199254740992',
      '9007199254740993',
    ],
  },
  d: {
    type: 'double',
    sql: 'DOUBLE',
    values: ['-Infinity', '-2.5', '-0.1', '0', '0.1', '2.5', '4.999', '5', '1e300', 'Infinity', 'NaN'],
  },
  s: {
    type: 'string',
    sql: 'VARCHAR',
    values: [
      '',
      'a',
      'ab',
      'abc',
      'a,b',
      'B',
      'b%',
      "it's",
      'é',
      '\uffff',
      '😀',
      '😀x',
      `${'z'.repeat(70)}a`,
      `${'z'.repeat(70)}b`,
    ],
  },
  b: { type: 'bool', sql: 'BOOLEAN', values: ['true', 'false'] },
  t: {
    type: 'timestamp',
    sql: 'TIMESTAMP',
    values: [
      '1969-12-31 23:59:59.999999',
      '1970-01-01 00:00:00',
      '2025-12-31 23:59:59.5',
      '2026-01-01 00:00:00',
      '2026-01-01 10:30:00',
      '2026-01-31 23:00:00',
      '2026-02-01 00:00:00.000001',
      '2026-07-04 12:00:00',
    ],
  },
  y: { type: 'date', sql: 'DATE', values: ['1969-12-31', '2025-12-31', '2026-01-01', '2026-02-01', '2026-02-28'] },
  m: {
    type: 'decimal(20,2)',
    sql: 'DECIMAL(20,2)',
    values: ['-1.50', '0.00', '0.01', '1.50', '2.00', '123456789012345678.91'],
  },
};

const NAMES = Object.keys(COLUMNS);
export const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
export const typed = (name, text) => `CAST(${text === null ? 'NULL' : quoted(text)} AS ${COLUMNS[name].sql})`;

const javaHash = (text) => text.split('').reduce((hash, unit) => (hash * 31 + unit.charCodeAt(0)) | 0, 0);
const lookUp = (name, of) =>
  `CASE ${COLUMNS[name].values.map((text) => `WHEN ${name} = ${typed(name, text)} THEN ${of(text)}`).join(' ')} END`;
const doubleBits = (text) =>
  text === 'NaN' ? 0x7ff8000000000000n : new BigInt64Array(Float64Array.of(Number(text)).buffer)[0];

/** Each key, with an expression for it that was written apart from Filo's. */
const COMPUTED = {
  ':getOrElse s a': "coalesce(s, 'a')",
  ':getOrElse i -1': 'coalesce(i, -1)',
  ':round i 10': 'floor(i / 10)',
  ':round d 2.5': 'floor(d / 2.5) + 0',
  ':round t 60000': "date_trunc('minute', t)",
  ':stringPrefix s 1': 'substring(s, 1, 1)',
  ':stringPrefix s 2': 'substring(s, 1, 2)',
  ':hash s 3': lookUp('s', (text) => Math.abs(javaHash(text) % 3)),
  ':hash d 5': lookUp('d', (text) => Math.abs(Number(doubleBits(text) % 5n))),
  ':hash i 4': 'abs(i % 4)',
  ':hash l 7': 'abs(l % 7)',
  ':hash b 2': 'b',
  ':hash y 3': "abs(date_diff('day', DATE '1970-01-01', y) % 3)",
  ':hash m 4': 'abs(CAST(m * 100 AS HUGEINT) % 4)',
  ':hash t 3': 'abs(CAST(floor(epoch_us(t) / 1000) AS BIGINT) % 3)',
  ':timeslice t 1d': 'CAST(t AS DATE)',
  ':timeslice l 10s': lookUp('l', (text) => (BigInt(text) + 10n ** 20n) / 10_000n),
  ':monthOfYear t': 'month(t)',
};

export function randomKeys(random) {
  const any = () => random.pick(random.chance(0.35) ? NAMES : Object.keys(COMPUTED));
  const distinct = (count, make) => [...new Set(random.times(count, make))];
  const rowKeys = distinct(random.pick([0, 1, 1, 2, 2]), () => random.pick([...NAMES, ':getOrElse s a']));
  const options = {
    partitionKeys: distinct(random.pick([0, 1, 1, 2]), any),
    segmentKey: random.chance(0.3) ? any() : undefined,
    rowKeys,
    sequenceColumn: rowKeys.length > 0 && random.chance(0.4) ? 'q' : undefined,
    chunkSize: random.pick([2, 7, 1000]),
  };
  const keys = [...options.partitionKeys, options.segmentKey, ...rowKeys].filter(Boolean);
  return { options, identity: rowKeys.length > 0 ? keys.map((key) => COMPUTED[key] ?? key) : undefined };
}

export const randomValue = (random, name) => (random.chance(0.12) ? null : random.pick(COLUMNS[name].values));

export const randomRow = (random) => Object.fromEntries(NAMES.map((name) => [name, randomValue(random, name)]));

export const LOOSE_CONSTANTS = {
  i: ['1.5', '-0.5', '9.99', '2e0', "'9'", '5 + 5', '3000000000', '28::TINYINT'],
  l: ['9007199254740992e0', '9999.5', '1e4', "'25000'", '9007199254740993'],
  d: ['5', '2.5', '0.1', '0.1::FLOAT', '-0.0', "'nan'", '4.999'],
  s: ["'a' || 'b'", "'aa'", "upper('b')"],
  b: ['true', 'NOT true'],
  t: [
    "DATE '2026-01-01'",
    "'2026-01-01'",
    "TIMESTAMPTZ '2026-01-01 12:30:00+02'",
    "TIMESTAMP '2026-02-01' - INTERVAL 1 HOUR",
    "'2026-01-01T10:30:00Z'",
  ],
  y: ["TIMESTAMP '2026-01-01 10:00:00'", "'2026-02-01'", "DATE '2026-01-01' + 31"],
  m: ['1.5', '2', '0.005', '1.5e0', '1.499'],
};

const OPERATORS = ['=', '=', '<>', '<', '<=', '>', '>=', 'IS DISTINCT FROM', 'IS NOT DISTINCT FROM'];

function randomTest(random, name, column) {
  const constant = () =>
    random.chance(0.25)
      ? `(${random.pick(LOOSE_CONSTANTS[name])})`
      : random.chance(0.3) && name !== 'b'
        ? quoted(random.pick(COLUMNS[name].values))
        : typed(name, randomValue(random, name));
  const operator = random.pick(OPERATORS);
  const not = random.pick(['', '', 'NOT ']);
  const special = {
    s: [
      `${column} ${not}LIKE ${quoted(random.pick(['a%', 'a_', '%b', 'ab', 'b%', '😀%', '%', 'z%b']))}`,
      `upper(${column}) = 'AB'`,
      `length(${column}) < 2`,
      `starts_with(${column}, 'a')`,
      `coalesce(${column}, 'x') = 'x'`,
    ],
    i: [`${column} % 2 = 0`],
    b: [column],
    t: [
      `CAST(${column} AS DATE) ${operator} '2026-01-01'`,
      `year(${column}) ${operator} 2026`,
      `month(${column}) ${operator} 1`,
      `date_trunc('hour', ${column}) ${operator} '2026-01-01 10:00:00'`,
      `date_trunc('month', ${column}) ${operator} DATE '2026-01-01'`,
    ],
    y: [`year(${column}) ${operator} 2026`, `month(${column}) = 2`],
  }[name];
  if (special && random.chance(0.4)) return random.pick(special);
  return random.pick([
    () => `${column} ${operator} ${constant()}`,
    () => `${column} ${operator} ${constant()}`,
    () => `${constant()} ${operator} ${column}`,
    () => `${column} ${not}IN (${random.times(1 + random.below(3), constant).join(', ')})`,
    () => `${column} ${not}BETWEEN ${constant()} AND ${constant()}`,
    () => `${column} IS ${not}NULL`,
  ])();
}

/** A predicate that leans toward the `favourite` columns, which are the ones that pruning can use. */
export function randomPredicate(random, favourites, prefix = '', depth = 2) {
  const inner = () => randomPredicate(random, favourites, prefix, depth - 1);
  if (depth > 0 && random.chance(0.45))
    return random.pick([
      () => `(${inner()} AND ${inner()})`,
      () => `(${inner()} OR ${inner()})`,
      () => `(NOT ${inner()})`,
    ])();
  const name = random.pick(favourites.length > 0 && random.chance(0.8) ? favourites : NAMES);
  return `(${randomTest(random, name, prefix + name)})`;
}

export function randomQuery(random, favourites) {
  const where = (prefix) => randomPredicate(random, favourites, prefix);
  const any = () => random.pick(NAMES);
  const join = random.pick(['JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN']);
  return random.pick([
    () => `SELECT * FROM t WHERE ${where()}`,
    () => `SELECT * FROM t WHERE ${where()}`,
    () => `SELECT n FROM t WHERE ${where()}`,
    () => `SELECT s, count(*), sum(n), max(d) FROM t WHERE ${where()} GROUP BY s`,
    () =>
      `SELECT ${any()} AS g, min(${any()}), count(${any()}), sum(l), sum(m), round(avg(n), 6) FROM t WHERE ${where()} GROUP BY g`,
    () => `SELECT n % 3, ${any()} IS NULL, count(DISTINCT ${any()}), round(var_samp(n), 4) FROM t GROUP BY ALL`,
    () => `SELECT count(*) FILTER (${where()}), max(${any()}) FROM t WHERE ${where()}`,
    () => `SELECT * FROM t WHERE ${where()} ORDER BY ${any()} DESC NULLS FIRST, n LIMIT 4 OFFSET 1`,
    () => `SELECT n, v FROM (SELECT * FROM t WHERE ${where()}) x WHERE ${where('x.')}`,
    () => `WITH c AS (SELECT * FROM t) SELECT n FROM c WHERE ${where()} UNION ALL SELECT -n FROM c WHERE ${where()}`,
    () => `SELECT n, r FROM (SELECT *, rank() OVER (ORDER BY n) AS r FROM t) WHERE ${where()}`,
    () => `SELECT n FROM (SELECT * FROM t ORDER BY n LIMIT 9) WHERE ${where()}`,
    () => `SELECT o.k, t.n FROM other o ${join} t ON t.n % 7 = o.k AND ${where('t.')} WHERE ${where('t.')}`,
    () => `SELECT k FROM other ${random.pick(['SEMI', 'ANTI'])} JOIN t ON t.n % 7 = k AND ${where('t.')}`,
    () => `SELECT k, (SELECT count(*) FROM t WHERE n % 7 = k AND ${where()}) FROM other`,
  ])();
}
