// Queries and changes over the tables `tab` and `aux.other`. Each has one right answer, whatever the order of its rows.
import { expressions, TYPE_OF, TYPES } from './expressions.js';
import { spellings } from './tape.js';

const OTHER = { k: 'int', s: 'text', t: 'time' };

/** What the table's projection may group by, and all that it holds. */
export const DIMENSIONS = ['s', 'b', 'v', 'i', 'y', 't', 'm', 'd', "date_trunc('hour', t)", 'v // 2', 'upper(s)'];
export const MEASURES = [
  'count(*)',
  'sum(v)',
  'avg(x)',
  'min(s)',
  'max(t)',
  'sum(m)',
  'count(b)',
  'stddev(n)',
  'bool_or(b)',
  'sum(l)',
];

const scopeOf = (types, prefix = '') =>
  Object.entries(types).map(([name, type]) => ({
    name,
    sql: prefix + name,
    type,
    source: types === TYPE_OF || name !== 'k' ? name : undefined,
  }));

const withRow = (scope, row) => Object.assign(scope, { row });

function grammar(random, { keyed, dimensions, settable }) {
  const { one, pick, chance, times, below } = random;
  const favourites = [...keyed, ...dimensions];
  let aliases = 0;
  const fresh = () => `r${++aliases}`;
  const { expression, column, columnOf, columnTest, looseTime, params } = expressions(random, { favourites, subquery });
  const where = (scope, share = 0.7) => (chance(1 - share) ? '' : ` WHERE ${expression('bool', scope)}`);
  const qualified = (scope, alias) => scope.map((each) => ({ ...each, sql: `${alias}.${each.name}` }));

  function subquery(type, outer) {
    const alias = fresh();
    const [table, types] = pick([
      ['aux.other', OTHER],
      ['tab', TYPE_OF],
    ]);
    const scope = scopeOf(types, `${alias}.`);
    const correlated = chance(0.3) ? outer.filter(({ sql }) => /^r\d+\./.test(sql)) : [];
    const test = expression('bool', [...scope, ...correlated], 0);
    return `SELECT ${expression(type, scope, 0)} FROM ${table} ${alias} WHERE ${test}`;
  }

  function table() {
    const alias = fresh();
    return one(
      () => ({ sql: 'tab', scope: withRow(scopeOf(TYPE_OF), 'tab') }),
      () => ({ sql: `tab ${alias}`, scope: withRow(scopeOf(TYPE_OF, `${alias}.`), alias) }),
      () => ({ sql: pick(['filodb.tab', 'tab', '"TAB"']), scope: scopeOf(TYPE_OF, pick(['', 'tab.', 'filodb.tab.'])) }),
    );
  }

  /** A subquery whose columns have other names, the names of others, or none. */
  function renaming({ sql, scope }) {
    const names = ['v', 's', 't', 'a', 'i', 'n', 'b'];
    const items = times(1 + below(4), () => {
      const [shown, name] = [columnOf(scope), names.splice(below(names.length), 1)[0]];
      const type = pick(TYPES);
      return one(
        () => ({ ...shown, item: `${shown.sql} AS ${name}`, name }),
        () => ({ item: `${expression(type, scope, 1)} AS ${name}`, name, type }),
      );
    });
    const clauses = `FROM ${sql}${where(scope, 0.3)}`;
    const shown = items.map(({ item }) => item);
    const [first] = scope;
    return one(
      () => ({ sql: `SELECT ${shown} ${clauses}`, scope: items }),
      () => ({ sql: `SELECT * ${clauses}`, scope }),
      () => ({ sql: `SELECT DISTINCT ${shown} ${clauses}`, scope: items }),
      // The first of two equal names keeps it.
      () => ({ sql: `SELECT #1, ${columnOf(scope).sql} AS ${first.name} ${clauses}`, scope: [first] }),
      () => ({
        sql: `SELECT ${first.sql}, ${first.sql}, ${columnOf(scope).sql} AS ${first.name}_1 ${clauses}`,
        scope: [first, { ...first, name: `${first.name}_1` }],
      }),
      () => ({ sql: `SELECT ${columnOf(scope).sql} AS ${first.name}_1, * ${clauses}`, scope }),
      () => ({ sql: `SELECT ${shown} ${clauses} ORDER BY ALL LIMIT ${1 + below(9)}`, scope: items }),
      () => ({
        sql: `SELECT ${shown}, count(*) OVER (PARTITION BY ${column(scope, 'bool')}) AS w ${clauses}`,
        scope: [...items, { name: 'w', type: 'int' }],
      }),
      () => ({
        sql: `SELECT ${shown}, count(*) AS w ${clauses} GROUP BY ${items.map((_, index) => index + 1)}`,
        scope: [...items, { name: 'w', type: 'int' }],
      }),
      () => ({ sql: `SELECT ${shown} ${clauses} UNION ALL SELECT ${shown} FROM ${sql}`, scope: items }),
      scope.length > 9 &&
        (() => ({
          sql: `SELECT * ${pick(['REPLACE (v + 1 AS v)', 'REPLACE (upper(s) AS s)', 'RENAME (v AS q, q AS v)', 'EXCLUDE (z)'])} ${clauses}`,
          scope: scope
            .filter(({ name }) => name !== 'z')
            .map((each) => ({
              ...each,
              source: each.name === 't' ? 't' : each.type === 'edge' ? each.source : undefined,
            })),
        })),
    );
  }

  function derived(depth) {
    const inner = renaming(depth > 0 && chance(0.3) ? derived(depth - 1) : table());
    const alias = fresh();
    const scope = qualified(inner.scope, alias).map((each) => (chance(0.5) ? each : { ...each, sql: each.name }));
    return one(
      () => ({ sql: `(${inner.sql}) ${alias}`, scope: withRow(scope, alias) }),
      () => ({ sql: `(WITH c AS ${pick(['', 'MATERIALIZED '])}(${inner.sql}) FROM c) ${alias}`, scope }),
    );
  }

  function join() {
    const [a, b] = [fresh(), fresh()];
    const left = scopeOf(TYPE_OF, `${a}.`);
    const [other, types] = pick([
      ['aux.other', OTHER],
      ['tab', TYPE_OF],
    ]);
    const right = scopeOf(types, `${b}.`);
    const scope = [...left, ...right];
    const type = pick(['int', 'text', 'time']);
    const on = `${column(left, type)} = ${column(right, type)}${chance(0.5) ? ` AND (${columnTest(scope)})` : ''}`;
    const from = (how) => `tab ${a} ${how} JOIN ${other} ${b}`;
    const kind = pick(['', 'LEFT', 'RIGHT', 'FULL']);
    return one(
      () => ({ sql: `${from(kind)} ON ${on}`, scope }),
      () => ({ sql: `${from(pick(['SEMI', 'ANTI']))} ON ${on}`, scope: left }),
      () => ({ sql: `${from(kind)} USING (s)`, scope: [{ name: 's', sql: 's', type: 'text', source: 's' }, ...scope] }),
      () => ({ sql: from(`NATURAL ${kind}`), scope: [{ name: 't', sql: 't', type: 'time', source: 't' }, ...scope] }),
      () => ({
        sql: `tab ${a}, LATERAL (SELECT ${expression('int', left, 1)} AS e) ${b}`,
        scope: [...left, { name: 'e', sql: `${b}.e`, type: 'int' }],
      }),
      () => ({
        sql: `tab ${a}, unnest([${a}.v, 1]) ${b}(e)`,
        scope: [...left, { name: 'e', sql: `${b}.e`, type: 'int' }],
      }),
      () => ({
        sql: `tab ${a} JOIN range(TIMESTAMP '2025-12-31', ${looseTime()}::TIMESTAMP, INTERVAL 30 DAY) ${b}(e) ON ${a}.t >= e`,
        scope: [...left, { name: 'e', sql: `${b}.e`, type: 'time' }],
      }),
      () => ({
        sql: `tab ${a}(l, i)`,
        scope: left.map((each) => ({ ...each, source: { i: 'l', l: 'i' }[each.name] ?? each.source })),
      }),
    );
  }

  const source = () => one(table, () => derived(1), join, table);
  const item = (scope) =>
    one(
      () => columnOf(scope).sql,
      () => `${expression(pick(TYPES), scope)}${chance(0.3) ? ` AS ${pick(['a', 'v', 's', 't'])}` : ''}`,
    );

  function rows() {
    const { sql, scope } = source();
    const items = one(
      () => times(1 + below(3), () => item(scope)),
      () => '*',
      () => times(1 + below(3), () => item(scope)),
      () => pick(['#1', '#1, #1', "COLUMNS('.')", 'count(*), count(*)', 'count(COLUMNS(*))']),
      scope.row && (() => pick([scope.row, `${scope.row}.*`])),
    );
    const order = one(
      () => '',
      () => ` ORDER BY ALL${pick(['', ' DESC'])}${pick(['', ' LIMIT 3', ' LIMIT 2 OFFSET 1', ' LIMIT 50%'])}`,
      () => '',
    );
    return `SELECT ${chance(0.15) ? 'DISTINCT ' : ''}${items} FROM ${sql}${where(scope, 0.85)}${order}`;
  }

  function aggregate(scope) {
    const filter = chance(0.15) ? ` FILTER (${expression('bool', scope, 0)})` : '';
    const of = (type) => expression(type, scope, 1);
    const call = one(
      () => 'count(*)',
      () => `${pick(['sum', 'avg', 'var_pop', 'stddev', 'median'])}(${of(pick(['int', 'number']))})`,
      () => `${pick(['min', 'max', 'count'])}(${chance(0.5) ? columnOf(scope).sql : of(pick(TYPES))})`,
      () => `${pick(['count', 'max'])}(DISTINCT ${columnOf(scope).sql})`,
      () => `${pick(['sum', 'avg'])}(DISTINCT ${of('int')})`,
      () => `${pick(['min', 'max'])}(${columnOf(scope).sql}, 2)`,
      () => `${pick(['bool_and', 'count_if'])}(${of('bool')})`,
      () => ((value) => `${pick(['list', 'string_agg'])}(${value} ORDER BY ${value})`)(column(scope, 'text')),
      () => `bit_xor(${of('int')})`,
      () => pick(['count(1)', 'count(NULL)', 'sum(1)', 'max(1)']),
    );
    return call + filter;
  }

  function grouped(keys, measures, from, scope) {
    const numbers = keys.map((_, index) => index + 1);
    const groupBy =
      keys.length === 0
        ? pick(['', '', ' GROUP BY ()', ' GROUP BY ALL'])
        : ` GROUP BY ${pick([keys, 'ALL', numbers, keys, `ROLLUP (${keys})`, /SELECT/.test(keys) ? keys : `GROUPING SETS ((${keys[0]}), (${keys}))`])}`;
    const having = chance(0.2)
      ? ` HAVING ${pick(['count(*) > 1', `count(${columnOf(scope).sql}) > 0`, `${measures[0]} IS NOT NULL`])}`
      : '';
    const extra = one(
      () => [],
      () => [],
      () => [measures[0]],
      () => [`{m: ${measures[0]}}`],
      () => ['sum(count(*)) OVER ()'],
      () => [`count(*) AS ${pick(['v', 's', 'c'])}`],
    );
    return `SELECT ${[...keys, ...measures, ...extra]} FROM ${from}${groupBy}${having}`;
  }

  function groups() {
    const { sql, scope } = chance(0.3) ? source() : table();
    const keys = times(below(3), () =>
      one(
        () => columnOf(scope).sql,
        () => expression(pick(TYPES), scope, 1),
      ).replace(/^(\$?\d+|\(-1\))$/, "'all'"),
    );
    return grouped(
      keys,
      times(1 + below(2), () => aggregate(scope)),
      sql + where(scope, 0.5),
      scope,
    );
  }

  /** A query that the projection covers, or nearly does. */
  function covered() {
    const scope = scopeOf(TYPE_OF).filter(({ name }) => dimensions.includes(name));
    const key = () =>
      one(
        () => pick(dimensions),
        () => pick(dimensions),
        () => expression(pick(TYPES), scope, 1).replace(/^(\$?\d+|\(-1\))$/, "'all'"),
        () => pick(['t::DATE', "date_trunc('month', t)", 'v // 2.']),
      );
    const measure = () =>
      one(
        () => pick(MEASURES),
        () => pick(MEASURES),
        scope.length > 0 && (() => aggregate(scope)),
      );
    const from = `tab${scope.length > 0 ? where(scope, 0.5) : ''}`;
    const query = grouped(times(below(3), key), times(1 + below(3), measure), from, scopeOf({ b: 'bool' }));
    return one(
      () => query,
      () => query,
      () => `FROM (${query}) q`,
      () => `${query} USING SAMPLE 100%`,
      () => `WITH c AS (${query}) SELECT * FROM c, (VALUES (1)) w(one)`,
    );
  }

  function windows() {
    const { sql, scope } = table();
    const over = `PARTITION BY ${columnOf(scope).sql} ORDER BY ${scope.find(({ name }) => name === 'n').sql}`;
    const call = one(
      () => `${pick(['row_number()', 'rank()', 'ntile(2)'])} OVER (${over})`,
      () => `sum(${expression('int', scope, 1)}) OVER (${over} ROWS 1 PRECEDING)`,
      () => `lag(${column(scope, 'time')}, 1, ${looseTime()}) OVER (${over})`,
      () => `first(${columnOf(scope).sql} IGNORE NULLS) OVER (${over})`,
    );
    return `SELECT ${item(scope)}, ${call} FROM ${sql}${where(scope, 0.5)}${chance(0.3) ? ` QUALIFY row_number() OVER (${over}) = 1` : ''}`;
  }

  function sets() {
    const types = times(1 + below(2), () => pick(TYPES));
    const branch = ({ sql, scope } = source()) =>
      `SELECT ${types.map((type) => expression(type, scope, 1))} FROM ${sql}${where(scope)}`;
    return one(
      () => `${branch()} ${pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT', 'EXCEPT ALL'])} ${branch()}`,
      () => `(TABLE ${pick(['tab', 'filodb.tab'])}) UNION ALL BY NAME (TABLE aux.other)`,
      () =>
        `WITH c AS (FROM tab) SELECT v FROM c WHERE ${columnTest(scopeOf(TYPE_OF))} UNION ALL SELECT n FROM c${where(scopeOf(TYPE_OF))}`,
      () =>
        `WITH RECURSIVE c(k) AS (SELECT v FROM tab${where(scopeOf(TYPE_OF))} UNION SELECT k + 1 FROM c WHERE k < 4) FROM c`,
    );
  }

  function pivots() {
    const scope = scopeOf(TYPE_OF);
    const from = chance(0.5) ? `(FROM tab${where(scope, 1)})` : pick(['tab', 'filodb.tab']);
    const on = one(
      () => pick(['b', 'v', 'y', 't', 'v, b']),
      () => 'v IN (0, 1)',
      () => 'v IN (SELECT k FROM aux.other WHERE k < 3 ORDER BY k)',
      () => expression(pick(['time', 'int']), scope, 1),
    );
    return one(
      () =>
        `${pick(['PIVOT', 'PIVOT_WIDER'])} ${from} ON ${on} USING ${pick(['count(*)', 'sum(n)', 'min(s) AS lo, max(x)'])} GROUP BY q`,
      () => `FROM ${from} PIVOT (sum(n) FOR v IN (0, 1 AS one) GROUP BY s)${where(scopeOf({ s: 'text' }))}`,
      () =>
        `SELECT n, name, value FROM (${pick(['UNPIVOT', 'PIVOT_LONGER'])} ${from} ON v, q)${where(scopeOf({ s: 'text', t: 'time' }))}`,
      () => `PIVOT (PIVOT ${from} ON b USING sum(n) GROUP BY q, v) ON v USING count(*) GROUP BY q`,
      () => `SELECT q, "1" FROM (PIVOT ${from} ON v USING count(*) GROUP BY q)`,
    );
  }

  function change() {
    const prefix = pick(['', '', 'tab.', 'filodb.tab.']);
    const scope = withRow(scopeOf(TYPE_OF, prefix), 'tab');
    const test = () =>
      one(
        () => expression('bool', scope),
        () => columnTest(scope),
        () =>
          pick([
            '#1 > 0',
            "COLUMNS('^[vq]$') > 0",
            'length(to_json(tab)::TEXT) % 2 = 0',
            'coalesce(*COLUMNS(* EXCLUDE (s, b, t, y, z))) > 0',
          ]),
      );
    const name = pick(settable);
    const value = () =>
      one(
        () => expression(TYPE_OF[name], scope),
        name === 't' && looseTime,
        name === 's' && (() => 'left(md5(to_json(tab)::TEXT), 2)'),
      );
    return one(
      () => `UPDATE tab SET ${name} = ${name === 'v' ? `(${value()}) % 5` : value()} WHERE ${test()}`,
      () => `DELETE FROM tab WHERE (${test()}) AND n % 2 = 0`,
    );
  }

  return { query: () => one(rows, groups, covered, rows, covered, windows, sets, pivots, groups), change, params };
}

/** One statement of this `kind`, with its parameters: as Filo gets it, and as DuckDB does. */
export function statement(kind, random, table) {
  const made = grammar(random, table);
  // Some parameters are drawn and then not used.
  const used = [];
  const text = made[kind]().replace(
    /(?<!\$)\$(\d+)/g,
    (_, number) => `$${used.indexOf(number) + 1 || used.push(number)}`,
  );
  return spellings(text).map((sql, side) => ({ sql, params: used.map((number) => made.params[side][number - 1]) }));
}
