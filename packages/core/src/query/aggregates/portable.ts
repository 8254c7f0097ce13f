import { present } from '../../common/errors.ts';
import { type FunctionKinds, functionKinds } from '../../duckdb/functions.ts';
import { identifier } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import type { IsColumn } from '../../sql/conditions.ts';
import { isRowFunction, isRowNode } from '../../sql/known.ts';
import { CLOCKS } from '../../sql/known-functions.ts';
import { renderExpressions } from '../../sql/render.ts';
import { aliasOf } from '../../sql/scopes.ts';
import { constant, type Expression, expressionsIn, sqlFold, type TableRef } from '../../sql/tree.ts';
import type { Plan, Relation } from '../plan.ts';
import type { Session } from '../session.ts';

/** Tells which expressions a worker can compute from one row of a table, and writes them for it. */
export class Portable {
  private readonly byName: ReadonlyMap<string | undefined, Column>;

  constructor(
    private readonly session: Session,
    private readonly kinds: FunctionKinds,
    private readonly table: TableRef,
    columns: readonly Column[],
    readonly isColumn: IsColumn,
    /** Which functions it accepts. */
    private readonly allows: (name: string) => boolean = isRowFunction,
  ) {
    this.byName = new Map(columns.map((column) => [sqlFold(column.name), column]));
  }

  reshapes = ({ class: kind, function_name: name = '' }: Expression): boolean =>
    kind === 'FUNCTION' && this.kinds.reshaping.has(sqlFold(name));

  columnOf({ column_names: path = [] }: Expression): Column | undefined {
    const [name, qualifier, ...more] = path.map(sqlFold).reverse();
    const isOurs = more.length === 0 && (qualifier === undefined || qualifier === aliasOf(this.table));
    return isOurs ? this.byName.get(name) : undefined;
  }

  columnsIn(expressions: readonly Expression[]): Column[] {
    return [...new Set(expressionsIn(expressions).flatMap((node) => this.columnOf(node) ?? []))];
  }

  accepts = (expression: Expression): boolean =>
    expressionsIn(expression).every((node) => {
      if (this.clockType(node)) return true;
      if (node.class === 'COLUMN_REF') return this.columnOf(node) !== undefined;
      return isRowNode(node, this.allows);
    });

  /** Each in brackets. The clock becomes the coordinator's, which also pruned. */
  async render(expressions: readonly Expression[]): Promise<string[]> {
    if (expressions.length === 0) return [];
    const asksTime = expressionsIn(expressions).some((node) => this.clockType(node));
    const [[now] = []] = asksTime ? await (await this.session.evaluate('SELECT now()::TIMESTAMP::TEXT')).getRows() : [];
    const texts = await renderExpressions(this.session.duckdb, expressions, (node) => {
      const [id, column] = [this.clockType(node), this.columnOf(node)];
      if (id) return { class: 'CAST', type: 'OPERATOR_CAST', child: constant(String(now)), cast_type: { id } };
      return column ? { ...node, column_names: [column.name] } : node;
    });
    return texts.map((text) => `(${text})`);
  }

  clockType(node: Expression): string | undefined {
    if (this.isColumn(node) || node.children?.length || node.schema || node.class === 'WINDOW') return undefined;
    return CLOCKS.get(sqlFold(node.column_names?.[0] ?? node.function_name ?? ''));
  }
}

export const columnSql = ({ name }: Column): string => identifier(name);

/** By default for the first table that reads the relation. */
export async function portableOf(
  { session, isColumn }: Pick<Plan, 'session' | 'isColumn'>,
  { tables, snapshot }: Relation,
  table = present(tables[0]),
  allows?: (name: string) => boolean,
): Promise<Portable> {
  const kinds = await functionKinds(session.duckdb);
  return new Portable(session, kinds, table, snapshot.state.definition.columns, isColumn, allows);
}
