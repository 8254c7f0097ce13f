import type { LRUCache } from 'lru-cache';
import { invalid } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { applyEdits, type Edit } from './edits.ts';
import { NeededColumns } from './needed-columns.ts';
import { parsePivots, withoutPivotMarks, withPivotMarks } from './pivots.ts';
import { resolveScopes, type Scopes } from './scopes.ts';
import { type ParsedShape, shapeOf, treeLike } from './shapes.ts';
import { SqlText } from './text.ts';
import { isWord, type Token } from './tokens.ts';
import { type Expression, expressionsIn, NotOneSelect, parseSelect, type QueryNode } from './tree.ts';

/** Edits that put another word for this one in each `AT (word => …)`. */
function unitEdits(query: SqlText, from: string, text: string): Edit[] {
  const tokens = /\bAT\s*\(/i.test(query.sql) ? query.tokens : [];
  const isUnit = (at: number): boolean =>
    isWord(tokens[at - 2], 'AT') && tokens[at - 1]?.text === '(' && tokens[at + 1]?.text === '=';
  return tokens.filter((token, at) => isWord(token, from) && isUnit(at)).map((unit) => ({ ...unit, text }));
}

/** DuckDB's grammar has AT (VERSION => n), which Filo's AT (COMMIT => n) borrows. */
function commitsAsVersions(query: SqlText): SqlText {
  if (unitEdits(query, 'VERSION', '').length > 0)
    throw invalid('AT (VERSION => n) is ambiguous: write AT (COMMIT => n) for history, or "name@n" for a data version');
  const edits = unitEdits(query, 'COMMIT', 'VERSION');
  return edits.length > 0 ? new SqlText(applyEdits(query.sql, edits)) : query;
}

export const versionsAsCommits = (sql: string): string =>
  applyEdits(sql, unitEdits(new SqlText(sql), 'VERSION', 'COMMIT'));

/** A query that has passed the guard, with what Filo needs to know of it. It depends on the text alone. */
export class Select {
  readonly sql: string;
  readonly scopes: Scopes;
  readonly columns: NeededColumns;
  readonly expressions: readonly Expression[];
  private tokenAtByte: Map<number, number> | undefined;

  private constructor(
    private readonly text: SqlText,
    readonly root: QueryNode,
    /** DuckDB runs it as several statements, and leaves temporary types on the connection. Its text holds marks. */
    readonly pivots: boolean,
  ) {
    this.sql = text.sql;
    this.scopes = resolveScopes(root);
    this.expressions = expressionsIn(root);
    this.columns = new NeededColumns(this.expressions, this.scopes);
  }

  static async parse(duckdb: DuckDB, query: string | SqlText, shapes?: LRUCache<string, ParsedShape>): Promise<Select> {
    const text = commitsAsVersions(SqlText.of(query));
    const shape = shapes && shapeOf(text);
    const known = shape && shapes.get(shape.id);
    const alike = known && treeLike(known, shape);
    if (alike) return new Select(text, alike, false);
    for (const pivots of [false, true]) {
      try {
        const select = await Select.parseRendered(duckdb, pivots ? withPivotMarks(text.sql) : text, pivots);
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
  static async parseRendered(duckdb: DuckDB, query: string | SqlText, pivots = false): Promise<Select> {
    const text = SqlText.of(query);
    return new Select(text, await (pivots ? parsePivots : parseSelect)(duckdb, text.sql), pivots);
  }

  /** The query with these edits. */
  async edited(duckdb: DuckDB, edits: readonly Edit[]): Promise<Select> {
    return edits.length === 0 ? this : Select.parseRendered(duckdb, applyEdits(this.sql, edits), this.pivots);
  }

  get tokens(): readonly Token[] {
    return this.text.tokens;
  }

  /** The index of the token at a node's place in the text. */
  tokenIndex({ query_location: location }: { query_location?: number }): number | undefined {
    this.tokenAtByte ??= this.locateTokens();
    return this.tokenAtByte.get(location ?? -1);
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

  private locateTokens(): Map<number, number> {
    const byByte = new Map<number, number>();
    const isAscii = Buffer.byteLength(this.sql) === this.sql.length;
    let [bytes, at] = [0, 0];
    for (const [index, { start }] of this.tokens.entries()) {
      bytes += isAscii ? start - at : Buffer.byteLength(this.sql.slice(at, start));
      at = start;
      byByte.set(bytes, index);
    }
    return byByte;
  }
}
