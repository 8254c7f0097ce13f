// Works out which names in a query are datasets and which are CTEs. The same walk shows every node to the guard.
import { checkCteName, checkExpression, checkTable } from './guard.ts';
import { isPlainStar } from './known.ts';
import { type Cte, childrenOf, isExpression, type QueryNode, sqlFold, type TableRef } from './tree.ts';

/** Where a table stands: in which SELECT, and under which joins, innermost first. */
export interface Place {
  readonly select: QueryNode;
  readonly joins: readonly { readonly join: TableRef; readonly side: 'left' | 'right' }[];
}

/** What each name in a query refers to. */
export interface Scopes {
  readonly datasets: TableRef[];
  readonly cteNames: Set<string>;
  /** Missing for a table under a PIVOT or the like. */
  readonly places: Map<TableRef, Place>;
  /** The tables that read a subquery or CTE, where they see its columns under their own names. */
  readonly readers: Map<QueryNode, TableRef[]>;
  /** Whether a column may go by a name that is neither its own nor an expression's alias. */
  renames: boolean;
  recurses: boolean;
}

/** A recursive CTE has no entry while its own body is read. */
type Visible = ReadonlyMap<string, Cte | undefined>;

class Resolver {
  readonly scopes: Scopes = {
    datasets: [],
    cteNames: new Set(),
    places: new Map(),
    readers: new Map(),
    renames: false,
    recurses: false,
  };

  /** Goes through everything, whatever its shape, so that nothing can hide from the guard. */
  visit(node: object, visible: Visible): void {
    if (isExpression(node)) {
      checkExpression(node);
      this.scopes.renames ||=
        node.class === 'LAMBDA' || (node.class === 'STAR' && !isPlainStar(node)) || node.function_name === 'unnest';
    }
    const type = !isExpression(node) && 'type' in node ? String(node.type) : '';
    if (type.endsWith('_NODE')) this.visitQuery(node as QueryNode, visible);
    else if (/^(BASE_TABLE|TABLE_FUNCTION|SHOW_REF)$/.test(type)) this.visitTable(node as TableRef, visible, undefined);
    else for (const child of childrenOf(node)) this.visit(child, visible);
  }

  private visitQuery(query: QueryNode, outer: Visible): void {
    const visible = new Map(outer);
    this.scopes.renames ||= query.type !== 'SELECT_NODE';
    this.scopes.recurses ||= query.type === 'RECURSIVE_CTE_NODE';
    for (const cte of query.cte_map?.map ?? []) {
      checkCteName(cte.key);
      this.scopes.renames ||= Boolean(cte.value.aliases?.length);
      this.visit(cte.value, visible);
      visible.set(sqlFold(cte.key), cte);
      this.scopes.cteNames.add(sqlFold(cte.key));
    }
    for (const [key, child] of Object.entries(query)) {
      if (key === 'cte_map' || typeof child !== 'object' || child === null) continue;
      const recurses = query.type === 'RECURSIVE_CTE_NODE' && key === 'right';
      if (key === 'from_table') this.visitTable(child, visible, { select: query, joins: [] });
      else this.visit(child, recurses ? new Map(visible).set(sqlFold(query.cte_name ?? ''), undefined) : visible);
    }
  }

  private visitTable(table: TableRef, visible: Visible, place: Place | undefined): void {
    checkTable(table);
    this.scopes.renames ||=
      Boolean(table.column_name_alias?.length) || !/^(BASE_TABLE|SUBQUERY|JOIN|EMPTY)$/.test(table.type);
    if (place) this.scopes.places.set(table, place);
    if (table.type === 'BASE_TABLE') this.resolveName(table, visible);
    if (table.subquery) this.addReader(table.subquery.node, table);
    for (const [key, child] of Object.entries(table)) {
      if (typeof child !== 'object' || child === null) continue;
      if (table.type === 'JOIN' && (key === 'left' || key === 'right')) {
        this.visitTable(child, visible, place && { ...place, joins: [{ join: table, side: key }, ...place.joins] });
      } else if (key === 'from_table' || key === 'source') this.visitTable(child, visible, undefined);
      else this.visit(child, visible);
    }
  }

  private resolveName(table: TableRef, visible: Visible): void {
    const name = sqlFold(table.table_name ?? '');
    const cte = visible.get(name);
    const isRecurring = !cte && sqlFold(table.schema_name ?? '') === 'recurring';
    if (!visible.has(name) || table.catalog_name || (table.schema_name && !isRecurring))
      this.scopes.datasets.push(table);
    else if (cte && !cte.value.aliases?.length) this.addReader(cte.value.query.node, table);
  }

  private addReader(query: QueryNode, reader: TableRef): void {
    this.scopes.readers.set(query, [...(this.scopes.readers.get(query) ?? []), reader]);
  }
}

/** Resolves table names, and refuses whatever the guard does not allow. */
export function resolveScopes(root: QueryNode): Scopes {
  const resolver = new Resolver();
  resolver.visit(root, new Map());
  return resolver.scopes;
}

export const aliasOf = (table: TableRef): string => sqlFold(table.alias || (table.table_name ?? 'unnamed_subquery'));
