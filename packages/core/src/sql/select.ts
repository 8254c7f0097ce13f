import type { LRUCache } from 'lru-cache';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { identifier } from '../duckdb/sql-text.ts';
import { invalid, present, shown } from '../errors.ts';
import { NeededColumns } from './needed-columns.ts';
import { resolveScopes, type Scopes } from './scopes.ts';
import { type ParsedShape, shapeOf, treeLike } from './shapes.ts';
import { applyEdits, depthChange, type Edit, isWord, type Token, tokenize } from './tokens.ts';
import {
  type Expression,
  expressionsIn,
  NotOneSelect,
  parseSelect,
  type QueryNode,
  sqlFold,
  type TableRef,
} from './tree.ts';

/** Stands in for the values that a PIVOT leaves to the data: DuckDB cannot show the tree of such a PIVOT. */
const PIVOT_VALUES = ` IN ('#any')`;

/** DuckDB's grammar has AT (VERSION => n), which Filo's AT (COMMIT => n) borrows. */
function commitsAsVersions(sql: string, tokens: readonly Token[]): string {
  const edits = tokens.flatMap((token, index): Edit[] => {
    if (tokens[index - 1]?.text !== '(' || !isWord(tokens[index - 2], 'AT') || tokens[index + 1]?.text !== '=')
      return [];
    if (isWord(token, 'VERSION')) {
      throw invalid(
        'AT (VERSION => n) is ambiguous: write AT (COMMIT => n) for history, or "name@n" for a data version',
      );
    }
    return isWord(token, 'COMMIT') ? [{ ...token, text: 'VERSION' }] : [];
  });
  return applyEdits(sql, edits);
}

function withPivotValues(sql: string): string {
  const tokens = tokenize(sql);
  const edits: Edit[] = [];
  for (const [first, start] of tokens.entries()) {
    if (!isWord(start, 'PIVOT')) continue;
    let [depth, inList, hasValues] = [0, false, false];
    for (let index = first + 1; depth >= 0 && index <= tokens.length; index++) {
      const token = tokens[index];
      const ends =
        !token || depthChange(token) < 0 || ['USING', 'GROUP', 'ORDER', 'LIMIT'].some((word) => isWord(token, word));
      const { end } = present(tokens[index - 1]);
      if (depth === 0 && inList && (ends || token.text === ',')) {
        if (!hasValues) edits.push({ start: end, end, text: PIVOT_VALUES });
        if (ends) break;
        hasValues = false;
      }
      if (depth === 0) [inList, hasValues] = [inList || isWord(token, 'ON'), hasValues || isWord(token, 'IN')];
      depth += token ? depthChange(token) : 0;
    }
  }
  return applyEdits(sql, edits);
}

/** A query that has passed the guard, with what Filo needs to know of it. It depends on the text alone. */
export class Select {
  readonly sql: string;
  readonly root: QueryNode;
  readonly scopes: Scopes;
  readonly columns: NeededColumns;
  readonly expressions: readonly Expression[];
  /** DuckDB runs it as several statements, and leaves temporary types on the connection. */
  readonly pivots: boolean;
  private located: { tokens: Token[]; byByte: Map<number, number> } | undefined;

  private constructor(sql: string, root: QueryNode, pivots: boolean) {
    this.sql = sql;
    this.root = root;
    this.pivots = pivots;
    this.scopes = resolveScopes(root);
    this.columns = new NeededColumns(root, this.scopes);
    this.expressions = expressionsIn(root);
  }

  static async parse(duckdb: DuckDB, text: string, shapes?: LRUCache<string, ParsedShape>): Promise<Select> {
    const sql = /\bAT\s*\(/i.test(text) ? commitsAsVersions(text, tokenize(text)) : text;
    const shape = shapes && shapeOf(sql);
    const known = shape && shapes.get(shape.id);
    const alike = known && treeLike(known, shape);
    if (alike) return new Select(sql, alike, false);
    for (const pivots of [false, true]) {
      const candidate = pivots ? withPivotValues(sql) : sql;
      try {
        const select = new Select(candidate, await parseSelect(duckdb, candidate), pivots);
        if (shape && !pivots) shapes.set(shape.id, { ...shape, root: select.root });
        return select;
      } catch (error) {
        if (error instanceof RangeError) throw invalid('the query is nested too deeply');
        if (!(error instanceof NotOneSelect)) throw error;
      }
    }
    throw invalid('expected one SELECT');
  }

  /** For text that DuckDB wrote from the tree of a query that had no open PIVOT. */
  static async parseRendered(duckdb: DuckDB, sql: string): Promise<Select> {
    return new Select(sql, await parseSelect(duckdb, sql), false);
  }

  /** The tokens from a node's place in the text on. */
  tokensAt({ query_location: location }: { query_location?: number }, count: number): Token[] {
    if (!this.located) {
      const tokens = tokenize(this.sql);
      const byByte = new Map<number, number>();
      let [bytes, at] = [0, 0];
      for (const [index, { start }] of tokens.entries()) {
        bytes += Buffer.byteLength(this.sql.slice(at, start));
        at = start;
        byByte.set(bytes, index);
      }
      this.located = { tokens, byByte };
    }
    const first = this.located.byByte.get(location ?? -1);
    return first === undefined ? [] : this.located.tokens.slice(first, first + count);
  }

  /** Whether a subquery could stand in the table's place, and change the name of no column of the result. */
  isOnlyFrom(table: TableRef): boolean {
    if (table !== this.root.from_table) return false;
    const [first, ...rest] = this.tokensAt(table, 4);
    return /\bFROM\s*$/i.test(this.sql.slice(0, first?.start).slice(-6)) && !rest.some(({ text }) => text === '*');
  }

  /** Makes a table read `source` instead, under the name that the query knows it by. */
  redirect(table: TableRef, source: string): Edit[] {
    const tokens = this.tokensAt(table, Number.POSITIVE_INFINITY);
    const last = tokens[table.schema_name ? 2 : 0];
    if (!tokens[0] || !last) throw invalid(`cannot read the table ${shown(table.table_name ?? '')} where it stands`);
    const alias = table.alias ? '' : ` AS ${identifier(table.table_name ?? '')}`;
    const edits: Edit[] = [{ start: tokens[0].start, end: last.end, text: source + alias }];
    if (table.at_clause) {
      const from = tokens.findIndex(
        (token, index) => token.start >= last.end && isWord(token, 'AT') && tokens[index + 1]?.text === '(',
      );
      let depth = 0;
      const close = tokens.slice(from + 1).find((token) => {
        depth += depthChange(token);
        return depth === 0;
      });
      edits.push({ start: present(tokens[from]).start, end: present(close).end, text: '' });
    }
    return table.schema_name && !table.alias ? [...edits, ...this.withoutDatabase(table)] : edits;
  }

  /** The query as its author could have written it, with these edits. */
  edited(edits: readonly Edit[]): string {
    const asCommits = this.scopes.datasets.flatMap((table) =>
      table.at_clause?.unit === 'VERSION'
        ? this.tokensAt(table, Infinity)
            .filter((token, index, all) => isWord(token, 'VERSION') && all[index - 1]?.text === '(')
            .slice(0, 1)
        : [],
    );
    return this.assemble([], [...edits, ...asCommits.map((token) => ({ ...token, text: 'COMMIT' }))]);
  }

  /** The text to run: the query with these edits, reading the given CTEs. */
  assemble(relations: readonly string[], edits: readonly Edit[]): string {
    const ctes = relations.join(', ');
    const own =
      ctes && this.root.cte_map?.map?.length ? /^[\s(]*WITH\b(\s*RECURSIVE\b)?/i.exec(this.sql)?.[0].length : undefined;
    const sql = applyEdits(this.sql, own ? [{ start: own, end: own, text: ` ${ctes}, ` }, ...edits] : edits);
    return `${ctes && !own ? `WITH ${ctes} ` : ''}${this.pivots ? sql.replaceAll(PIVOT_VALUES, '') : sql}`;
  }

  /** `db.t.column` becomes `t.column`. */
  private withoutDatabase({ schema_name: database = '', table_name: name = '' }: TableRef): Edit[] {
    return this.expressions.flatMap((expression) => {
      const path = (expression.column_names ?? []).map(sqlFold);
      if (path.length < 3 || path[0] !== sqlFold(database) || path[1] !== sqlFold(name)) return [];
      const [first, , third] = this.tokensAt(expression, 3);
      return first && third ? [{ start: first.start, end: third.start, text: '' }] : [];
    });
  }
}
