import { type FunctionKinds, functionKinds } from '../duckdb/functions.ts';
import { identifier } from '../duckdb/sql-text.ts';
import { present } from '../errors.ts';
import type { Column } from '../model/definition.ts';
import type { Plan, Relation } from '../plan/plan.ts';
import type { Session } from '../plan/session.ts';
import { type IsColumn, PURE_CLASSES } from '../sql/conditions.ts';
import { aliasOf } from '../sql/scopes.ts';
import { constant, type Expression, expressionsIn, renderExpressions, sqlFold, type TableRef } from '../sql/tree.ts';

/** The ways to ask the time, with the type of each answer. */
const CLOCKS = new Map([
  ...['now', 'get_current_timestamp', 'transaction_timestamp', 'current_timestamp'].map(
    (name) => [name, 'TIMESTAMP WITH TIME ZONE'] as const,
  ),
  ...['today', 'current_date'].map((name) => [name, 'DATE'] as const),
  ...['localtimestamp', 'current_localtimestamp'].map((name) => [name, 'TIMESTAMP'] as const),
]);

/** Tells which expressions a worker can compute from one row of a table, and writes them for it. */
export class Portable {
  readonly columns: readonly Column[];
  readonly isColumn: IsColumn;
  private readonly session: Session;
  private readonly kinds: FunctionKinds;
  private readonly table: TableRef;

  constructor(session: Session, kinds: FunctionKinds, table: TableRef, columns: readonly Column[], isColumn: IsColumn) {
    this.session = session;
    this.kinds = kinds;
    this.table = table;
    this.columns = columns;
    this.isColumn = isColumn;
  }

  reshapes = ({ class: kind, function_name: name = '' }: Expression): boolean =>
    kind === 'FUNCTION' && this.kinds.reshaping.has(sqlFold(name));

  columnOf({ column_names: path = [] }: Expression): Column | undefined {
    const [name, qualifier, ...more] = path.map(sqlFold).reverse();
    const isOurs = more.length === 0 && (qualifier === undefined || qualifier === aliasOf(this.table));
    return isOurs ? this.columns.find((column) => sqlFold(column.name) === name) : undefined;
  }

  columnsIn(expressions: readonly Expression[]): Column[] {
    return [...new Set(expressionsIn(expressions).flatMap((node) => this.columnOf(node) ?? []))];
  }

  accepts = (expression: Expression): boolean =>
    expressionsIn(expression).every((node) => {
      if (this.clockType(node)) return true;
      if (node.class === 'COLUMN_REF') return this.columnOf(node) !== undefined;
      const isPlainCall =
        (node.schema ?? 'main') === 'main' && !this.kinds.unstable.has(sqlFold(node.function_name ?? ''));
      return PURE_CLASSES.test(node.class) && !node.type.includes('GROUPING') && isPlainCall && !this.reshapes(node);
    });

  /** Each in brackets. The clock becomes the coordinator's, which also pruned. */
  async render(expressions: readonly Expression[]): Promise<string[]> {
    if (expressions.length === 0) return [];
    const asksTime = expressionsIn(expressions).some((node) => this.clockType(node));
    const [[now] = []] = asksTime ? await (await this.session.evaluate('SELECT now()::TIMESTAMP::TEXT')).getRows() : [];
    const texts = await renderExpressions(this.session.job.duckdb, expressions, (node) => {
      const [id, column] = [this.clockType(node), this.columnOf(node)];
      if (id) return { class: 'CAST', type: 'OPERATOR_CAST', child: constant(String(now)), cast_type: { id } };
      return column ? { ...node, column_names: [column.name] } : node;
    });
    return texts.map((text) => `(${text})`);
  }

  clockType(node: Expression): string | undefined {
    if (this.isColumn(node) || node.children?.length || node.schema) return undefined;
    return CLOCKS.get(sqlFold(node.column_names?.[0] ?? node.function_name ?? ''));
  }
}

export const columnSql = ({ name }: Column): string => identifier(name);

/** For the first table that reads the relation. */
export async function portableOf({ session, isColumn }: Plan, { tables, snapshot }: Relation): Promise<Portable> {
  const kinds = await functionKinds(session.job.duckdb);
  return new Portable(session, kinds, present(tables[0]), snapshot.state.definition.columns, isColumn);
}
