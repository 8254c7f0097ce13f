import type { DuckDB } from '../../duckdb/duckdb.ts';
import { expressionNames } from '../../sql/render.ts';
import type { Predicate } from '../plan.ts';

/** The tests that a predicate came from, for people to read. */
export async function predicateText(duckdb: DuckDB, predicate: Predicate): Promise<string> {
  if (predicate.kind !== 'atom') {
    const parts = await Promise.all(predicate.parts.map((part) => predicateText(duckdb, part)));
    return `(${parts.join(predicate.kind === 'and' ? ' AND ' : ' OR ')})`;
  }
  const tests = predicate.sources.map(({ expression }) => expression);
  const texts = await expressionNames(duckdb, tests);
  return texts
    .map((text, index) => (predicate.sources[index]?.negated ? `NOT ${text}` : text.replace(/^\((.*)\)$/s, '$1')))
    .join(' AND ');
}
