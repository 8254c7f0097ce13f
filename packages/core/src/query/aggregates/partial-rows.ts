// How a query sees a projection in the place of its table.

import { present } from '../../common/errors.ts';
import { identifier, stored } from '../../duckdb/sql-text.ts';
import type { Projection } from '../../schema/attachment.ts';
import { type Column, hiddenColumn } from '../../schema/definition.ts';
import { sqlType } from '../../schema/types.ts';

/** Its real type is in the projection. */
export const partialColumn = (index: number): Column => hiddenColumn(1000 + index, `partial${index}`, 'string');

export const partialName = (index: number): string => identifier(partialColumn(index).name);

/** What a query reads of a projection. */
export interface Cover {
  readonly projection: Projection;
  /** Indexes into the projection's own. */
  readonly partials: readonly number[];
}

/** The table's `columns`, NULL unless `given`, so that names bind as they did, and then the partial aggregates. */
export function coverList(
  { projection, partials }: Cover,
  columns: readonly Column[],
  given: readonly Column[],
): string[] {
  const value = (column: Column, type: string): string =>
    `CAST(${given.some(({ id }) => id === column.id) ? stored(column.id) : 'NULL'} AS ${type}) AS ${identifier(column.name)}`;
  return [
    ...columns.map((column) => value(column, sqlType(column.type))),
    ...partials.map((index) => value(partialColumn(index), present(projection.partials[index])[1])),
  ];
}

export const emptyCover = (cover: Cover, columns: readonly Column[]): string =>
  `SELECT ${coverList(cover, columns, [])} WHERE false`;
