// A query on its way to meaning instants. It is examined with its parameters written in as literals, since only then
// do they have places and types. What is found there is carried back to the query's own text.

import { FiloError, present } from '../../../common/errors.ts';
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { literal } from '../../../duckdb/sql-text.ts';
import { aliasEdits } from '../../../sql/column-names.ts';
import { applyEdits, around, type Edit, placeBefore, type Span } from '../../../sql/edits.ts';
import type { Parameter } from '../../../sql/parameters.ts';
import type { Select } from '../../../sql/select.ts';
import { spansOf } from '../../../sql/spans.ts';
import { closingBracket, type Token } from '../../../sql/tokens.ts';
import { type Expression, expressionsIn, selectItems, selectsIn } from '../../../sql/tree.ts';
import { isZoned } from './zoned-text.ts';

export class Unmendable extends FiloError {
  constructor() {
    const advice = 'cast that text to TIMESTAMP in a subquery first';
    super('invalid', `Filo cannot apply a time's offset or zone where it stands here; ${advice}`);
  }
}

/** A literal of the value's type. One item stands for a list. */
function literalFor(value: Parameter | undefined): string {
  if (typeof value === 'string') return literal(value.replace(/[\0\p{Cs}]/gu, '?'));
  if (value instanceof Date) return 'make_timestamp(0)';
  if (Array.isArray(value)) return `[${literalFor(value.find(isZoned) ?? value.find((item) => item !== null) ?? '')}]`;
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return `CAST('${value}' AS DOUBLE)`;
  return typeof value === 'object' || value === undefined ? 'NULL' : `(${value})`;
}

function withoutBrackets(tokens: readonly Token[], span: Span): Span {
  const first = tokens.findIndex(({ start }) => start === span.start);
  const last = closingBracket(tokens, first);
  if (tokens[first]?.text !== '(' || tokens[last]?.end !== span.end) return span;
  return withoutBrackets(tokens, { start: present(tokens[first + 1]).start, end: present(tokens[last - 1]).end });
}

/** A node of the view, and where it stands in the query's own text. */
export interface Site extends Span {
  readonly node: Expression;
}

export class Draft {
  private constructor(
    readonly duckdb: DuckDB,
    readonly select: Select,
    readonly parameters: readonly Parameter[],
    /** The query with literals for its parameters. */
    readonly view: Select,
    private readonly original: ReturnType<typeof placeBefore>,
  ) {}

  static async of(duckdb: DuckDB, select: Select, parameters: readonly Parameter[]): Promise<Draft> {
    const edits = select.tokens
      .filter(({ kind }) => kind === 'parameter')
      .map((token) => ({ ...token, text: ` ${literalFor(parameters[Number(token.text.slice(1)) - 1])} ` }));
    return new Draft(duckdb, select, parameters, await select.edited(duckdb, edits), placeBefore(edits));
  }

  /** The stretch of the query's own text. A part of a parameter's literal gives the whole parameter. */
  private own({ start, end }: Span): Span {
    return { start: this.original(start, 'start') as number, end: this.original(end, 'end') as number };
  }

  textOf({ start, end }: Span): string {
    return this.select.sql.slice(start, end);
  }

  isTried(node: Expression): boolean {
    return this.view.expressions.some((outer) => outer.try_cast && expressionsIn(outer).includes(node));
  }

  /** The parser copies some nodes, such as the `x` of `CASE x WHEN`. Those have one site. */
  async sitesOf(nodes: readonly Expression[]): Promise<Site[]> {
    const spans = await spansOf(this.duckdb, this.view, nodes);
    if (!nodes.every((node) => spans.has(node))) throw new Unmendable();
    const sites = [...spans].map(([node, span]) => ({ ...this.own(span), node }));
    return [...new Map(sites.map((site) => [`${site.start} ${site.end}`, site])).values()];
  }

  /** The query with these nodes of the view cast to these types. */
  async withCasts(types: ReadonlyMap<Expression, string>): Promise<Select> {
    const nodes = [...types].filter(([node, type]) => node.cast_type?.id !== type).map(([node]) => node);
    const edits = (await this.sitesOf(nodes)).flatMap((site) => around(site, 'CAST(', ` AS ${types.get(site.node)})`));
    return this.edited(edits, new Set(nodes));
  }

  /** The query with these edits of its own text. The columns that hold a `changed` node of the view keep their names. */
  async edited(edits: readonly Edit[], changed: ReadonlySet<Expression>): Promise<Select> {
    if (edits.length === 0) return this.select;
    const own = selectItems(this.select.root);
    const items = selectItems(this.view.root).flatMap((item, index) =>
      expressionsIn(item).some((node) => changed.has(node)) ? [present(own[index])] : [],
    );
    const inKeys = await this.inRepeatedKeys(edits, changed);
    const aliases = await aliasEdits(this.duckdb, this.select, items);
    const select = await this.select.edited(this.duckdb, [...edits, ...inKeys, ...aliases]);
    const keyCounts = ({ root }: Select): string =>
      String(selectsIn(root).map((node) => node.group_expressions?.length));
    if (keyCounts(select) === keyCounts(this.select)) return select;
    throw new Unmendable();
  }

  /** The tree has a key once, however many grouping sets repeat it. Those get the same edits. */
  private async inRepeatedKeys(edits: readonly Edit[], changed: ReadonlySet<Expression>): Promise<Edit[]> {
    const keys = selectsIn(this.view.root).flatMap((node) => node.group_expressions ?? []);
    const sites = await this.sitesOf(keys.filter((key) => expressionsIn(key).some((node) => changed.has(node))));
    const inTree = new Set(
      this.view.expressions.flatMap((node) => this.view.tokensAt(node, 1)).map((token) => this.own(token).start),
    );
    const { tokens } = this.select;
    return sites.flatMap((bracketed) => {
      const key = withoutBrackets(tokens, bracketed);
      const isInside = ({ start, end }: Span): boolean => key.start <= start && end <= key.end;
      const shifted = edits
        .filter(isInside)
        .map((edit) => ({ ...edit, start: edit.start - key.start, end: edit.end - key.start }));
      const [own, text] = [tokens.filter(isInside), applyEdits(this.textOf(key), shifted)];
      const isRepeat = (run: readonly Token[]): boolean =>
        own.every((token, index) => token.text === run[index]?.text) && !run.some(({ start }) => inTree.has(start));
      const runs = tokens.map((_, index) => tokens.slice(index, index + own.length)).filter(isRepeat);
      return runs.map((run) => ({ start: present(run[0]).start, end: present(run.at(-1)).end, text }));
    });
  }
}
