// The whole of Filo's SQL: the built-in statements, and those of the features.

import type { FeatureStatement } from '../features/feature.ts';
import { scriptParser } from '../sql/parse.ts';
import type { SqlOptions } from './database.ts';
import { FEATURES } from './features.ts';

/** Reads every statement that Filo has. It needs no engine, so clients use it to tell reads from writes. */
export const parseScript = scriptParser<FeatureStatement>(
  Object.assign({}, ...FEATURES.map(({ statements }) => statements)),
);

export type Statement = ReturnType<typeof parseScript>[number];

/** A key of `SqlOptions` that no program can name, and that no request carries. */
export const PARSED = Symbol('parsed');

/** Lets a caller that has parsed a script spare an embedded engine from doing so again. */
export interface ParsedOptions extends SqlOptions {
  readonly [PARSED]?: readonly Statement[];
}
