import type { CastType } from '../../sql/tree.ts';

export const ZONED_TYPE = 'TIMESTAMP WITH TIME ZONE';
export const TIMESTAMP_IDS = /^TIMESTAMP/;
/** The parser leaves JSON, and any type that it does not know, unbound. */
export const TEXT_IDS = /^(VARCHAR|ENUM|VARIANT|UNBOUND|USER)$/;

export const innerTypes = ({ type_info: info }: CastType): CastType[] =>
  info?.child_type ? [info.child_type] : (info?.child_types ?? []).map(({ second }) => second);

/** Whether the type, or one nested in it, has an id of this pattern. */
export const holdsType = (type: CastType | undefined, ids: RegExp): boolean =>
  type !== undefined && (ids.test(type.id) || innerTypes(type).some((inner) => holdsType(inner, ids)));

/** The type with TIMESTAMPTZ for each timestamp that would drop an offset. */
export const withZone = (type: CastType): CastType =>
  JSON.parse(JSON.stringify(type), (key, value) =>
    key === 'id' && /^TIMESTAMP(_SEC|_MS)?$/.test(value) ? ZONED_TYPE : value,
  );
