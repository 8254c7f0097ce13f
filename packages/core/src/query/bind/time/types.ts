// Tests and changes of DuckDB's types, as its parser and binder write them.

import { present } from '../../../common/errors.ts';
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { renderExpressions } from '../../../sql/render.ts';
import { columnRef } from '../../../sql/splice.ts';
import type { CastType } from '../../../sql/tree.ts';

export const ZONED_TYPE = 'TIMESTAMP WITH TIME ZONE';
export const TIMESTAMP_IDS = /^TIMESTAMP/;
/** The parser leaves JSON, and any type that it does not know, unbound. */
export const TEXT_IDS = /^(VARCHAR|ENUM|VARIANT|UNBOUND|USER)$/;

export const innerTypes = ({ type_info: info }: CastType): CastType[] =>
  info?.child_type ? [info.child_type] : (info?.child_types ?? []).map(({ second }) => second);

/** Whether the type, or one nested in it, has an id of this pattern. */
export const holdsType = (type: CastType | undefined, ids: RegExp): boolean =>
  type !== undefined && (ids.test(type.id) || innerTypes(type).some((inner) => holdsType(inner, ids)));

/** The type with others for those right inside it. A row's members get names, without which its type cannot be written. */
export function withInner(type: CastType, change: (inner: CastType, at: number, name?: string) => CastType): CastType {
  const { child_type: item, child_types: fields } = type.type_info ?? {};
  const child_types = fields?.map(({ first, second }, index) => ({
    first: first || `v${index + 1}`,
    second: change(second, index, first),
  }));
  return item || fields
    ? { ...type, type_info: { ...type.type_info, child_type: item && change(item, 0), child_types } }
    : type;
}

/** The type with text in the place of each timestamp. */
export const withTextForTimes = (type: CastType): CastType =>
  TIMESTAMP_IDS.test(type.id) ? { id: 'VARCHAR' } : withInner(type, withTextForTimes);

export async function typeSql(duckdb: DuckDB, type: CastType): Promise<string> {
  const cast = { class: 'CAST', type: 'OPERATOR_CAST', child: columnRef('x'), cast_type: withInner(type, named) };
  return present((await renderExpressions(duckdb, [cast]))[0]).slice('CAST(x AS '.length, -1);
}

const named = (type: CastType): CastType => withInner(type, named);
