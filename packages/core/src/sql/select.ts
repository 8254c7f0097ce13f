import type { LRUCache } from 'lru-cache';
import { invalid } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { NeededColumns } from './needed-columns.ts';
import { parsePivots, withoutPivotMarks, withPivotMarks } from './pivots.ts';
import { resolveScopes, type Scopes } from './scopes.ts';
import { type ParsedShape, shapeOf, treeLike } from './shapes.ts';
import { applyEdits, type Edit, isWord, type Token, tokenize } from './tokens.ts';
import { type Expression, expressionsIn, NotOneSelect, parseSelect, type QueryNode } from './tree.ts';

/** The word in each `AT (word => …)`. */
const unitsOfAt = (sql: string): Token[] =>
  (/\bAT\s*\(/i.test(sql) ? tokenize(sql) : []).filter(
    (_, index, all) => all[index - 1]?.text === '(' && isWord(all[index - 2], 'AT') && all[index + 1]?.text === '=',
  );

const withUnit = (sql: string, units: readonly Token[], from: string, text: string): string =>
  applyEdits(
    sql,
    units.filter((unit) => isWord(unit, from)).map((unit) => ({ ...unit, text })),
  );

/** DuckDB's grammar has AT (VERSION => n), which Filo's AT (COMMIT => n) borrows. */
function commitsAsVersions(sql: string): string {
  const units = unitsOfAt(sql);
  if (units.some((unit) => isWord(unit, 'VERSION')))
    throw invalid('AT (VERSION => n) is ambiguous: write AT (COMMIT => n) for history, or "name@n" for a data version');
  return withUnit(sql, units, 'COMMIT', 'VERSION');
}

export const versionsAsCommits = (sql: string): string => withUnit(sql, unitsOfAt(sql), 'VERSION', 'COMMIT');

/** A query that has passed the guard, with what Filo needs to know of it. It depends on the text alone. */
export class Select {
  readonly scopes: Scopes;
  readonly columns: NeededColumns;
  readonly expressions: readonly Expression[];
  /** DuckDB runs it as several statements, and leaves temporary types on the connection. Its text holds marks. */
  readonly pivots: boolean;
  private located: { tokens: Token[]; byByte: Map<number, number> } | undefined;

  private constructor(
    readonly sql: string,
    readonly root: QueryNode,
    pivots: boolean,
  ) {
    this.pivots = pivots;
    this.scopes = resolveScopes(root);
    this.expressions = expressionsIn(root);
    this.columns = new NeededColumns(this.expressions, this.scopes);
  }

  static async parse(duckdb: DuckDB, text: string, shapes?: LRUCache<string, ParsedShape>): Promise<Select> {
    const sql = commitsAsVersions(text);
    const shape = shapes && shapeOf(sql);
    const known = shape && shapes.get(shape.id);
    const alike = known && treeLike(known, shape);
    if (alike) return new Select(sql, alike, false);
    for (const pivots of [false, true]) {
      try {
        const select = await Select.parseRendered(duckdb, pivots ? withPivotMarks(sql) : sql, pivots);
        if (shape && !pivots) shapes.set(shape.id, { ...shape, root: select.root });
        return select;
      } catch (error) {
        if (error instanceof RangeError) throw invalid('the query is nested too deeply');
        if (!(error instanceof NotOneSelect)) throw error;
      }
    }
    throw invalid('expected one SELECT');
  }

  /** For text that is already as DuckDB takes it. */
  static async parseRendered(duckdb: DuckDB, sql: string, pivots = false): Promise<Select> {
    return new Select(sql, await (pivots ? parsePivots : parseSelect)(duckdb, sql), pivots);
  }

  /** The query with these edits. */
  async edited(duckdb: DuckDB, edits: readonly Edit[]): Promise<Select> {
    return edits.length === 0 ? this : Select.parseRendered(duckdb, applyEdits(this.sql, edits), this.pivots);
  }

  get tokens(): readonly Token[] {
    return this.locate().tokens;
  }

  /** Of the token at a node's place in the text. */
  tokenIndex({ query_location: location }: { query_location?: number }): number | undefined {
    return this.locate().byByte.get(location ?? -1);
  }

  /** The tokens from a node's place in the text on. */
  tokensAt(node: { query_location?: number }, count: number): Token[] {
    const first = this.tokenIndex(node);
    return first === undefined ? [] : this.tokens.slice(first, first + count);
  }

  /** The edit that puts these CTEs before the query's own. */
  reading(relations: readonly string[]): Edit[] {
    if (relations.length === 0) return [];
    const ctes = relations.join(', ');
    const own = this.root.cte_map?.map?.length ? /^[\s(]*WITH\b(\s*RECURSIVE\b)?/i.exec(this.sql)?.[0].length : 0;
    return [own ? { start: own, end: own, text: ` ${ctes}, ` } : { start: 0, end: 0, text: `WITH ${ctes} ` }];
  }

  /** The text to run: the query with these edits. */
  assemble(edits: readonly Edit[]): string {
    const sql = applyEdits(this.sql, edits);
    return this.pivots ? withoutPivotMarks(sql) : sql;
  }

  private locate(): NonNullable<Select['located']> {
    if (this.located) return this.located;
    const tokens = tokenize(this.sql);
    const byByte = new Map<number, number>();
    let [bytes, at] = [0, 0];
    for (const [index, { start }] of tokens.entries()) {
      bytes += Buffer.byteLength(this.sql.slice(at, start));
      at = start;
      byByte.set(bytes, index);
    }
    this.located = { tokens, byByte };
    return this.located;
  }
}
