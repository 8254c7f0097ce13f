// Pure: a file's partial aggregates after some of its rows have died, from those before and those of the dead rows.
// Counts and exact sums subtract. A minimum or maximum stays, unless a dead row may have been it. Wherever the answer
// could be in doubt, the SQL fails, and the caller aggregates the live rows instead.

import { present } from '../../common/errors.ts';
import { stored, unionAll } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import type { PartialQuery } from './partial.ts';
import { COUNT_ROWS, partialColumn, partialSql } from './partial.ts';
import { columnSql } from './portable.ts';

const IN_DOUBT = "error('a partial aggregate cannot be subtracted')";

type Subtract = (kept: string, gone: string) => string;

const count: Subtract = (kept, gone) => `${kept} - coalesce(${gone}, 0)`;

// The sum of no values is NULL, and a remainder of 0 does not tell whether any are left.
const exactSum: Subtract = (kept, gone) =>
  `CASE WHEN ${gone} IS NULL THEN ${kept} WHEN ${kept} <> ${gone} THEN ${kept} - ${gone} ELSE ${IN_DOUBT} END`;

const extreme =
  (beats: string): Subtract =>
  (kept, gone) =>
    `CASE WHEN ${gone} IS NULL OR ${kept} ${beats} ${gone} THEN ${kept} ELSE ${IN_DOUBT} END`;

function subtractionOf([sql, type]: PartialQuery['partials'][number]): Subtract | undefined {
  const name = /^\((\w+)\(/.exec(sql)?.[1];
  if (name === 'count' || name === 'count_star') return count;
  if (name === 'sum' || name === 'count_if') return /^(HUGEINT|DECIMAL)/.test(type) ? exactSum : undefined;
  // Text may have been compared under a collation.
  return type !== 'VARCHAR' && (name === 'min' || name === 'max') ? extreme(name === 'min' ? '<' : '>') : undefined;
}

export const canSubtract = ({ keys, partials }: PartialQuery): boolean =>
  keys !== undefined && partials[0]?.[0] === COUNT_ROWS && partials.every(subtractionOf);

/** `kept` and `gone` are results of a query that `canSubtract`, over a table with these columns, and so is this. */
export function subtractSql(query: PartialQuery, columns: readonly Column[], kept: string, gone: string): string {
  const { carried, partials, keys = [] } = query;
  const named = carried.map(
    ([id]) => `${stored(id)} AS ${columnSql(present(columns.find((column) => column.id === id)))}`,
  );
  const side = (sql: string, own: string): string => {
    const values = partials.flatMap(([, type], index) =>
      ['kept', 'gone'].map(
        (name) =>
          `CAST(${name === own ? stored(partialColumn(index).id) : 'NULL'} AS ${type}) AS "\x01${name}${index}"`,
      ),
    );
    return `SELECT ${[...named, ...values]} FROM (${sql})`;
  };
  const left = partials.map((partial, index): PartialQuery['partials'][number] => {
    const sql = present(subtractionOf(partial))(`any_value("\x01kept${index}")`, `any_value("\x01gone${index}")`);
    return [`CAST(${sql} AS ${partial[1]})`, partial[1]];
  });
  const clauses = `${keys.length > 0 ? `GROUP BY ${keys}` : ''} HAVING ${left[0]?.[0]} > 0`;
  return partialSql({ ...query, partials: left, clauses }, `(${unionAll([side(kept, 'kept'), side(gone, 'gone')])})`);
}
