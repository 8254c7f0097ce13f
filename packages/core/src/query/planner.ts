// The stages of a query that read no rows: parse, bind, prune, and let the features replace scans.

import { LRUCache } from 'lru-cache';
import { invalid } from '../common/errors.ts';
import type { Settings } from '../common/settings.ts';
import { withNamesFixed } from '../sql/redirect.ts';
import { Select } from '../sql/select.ts';
import type { ParsedShape } from '../sql/shapes.ts';
import { refuseHugeValues } from '../sql/sizes.ts';
import { SqlText } from '../sql/text.ts';
import type { Operation } from '../storage/operation.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { Tables } from '../table/tables.ts';
import { Pins } from './bind/pins.ts';
import { columnTest, relationsOf } from './bind/relations.ts';
import { withInstants } from './bind/time/instants.ts';
import { ParseCache } from './cache/text-cache.ts';
import type { QueryOptions } from './options.ts';
import type { Bound, Pinned, Plan, Relation, ScanReplacer, Split } from './plan.ts';
import { prune } from './prune/relations.ts';
import { withSplit } from './scans/splits.ts';
import { Session } from './session.ts';

/** A query that has been bound, and can go on to be planned. */
export interface BoundQuery extends Bound {
  readonly session: Session;
  readonly split?: Split;
  /** Binds a rewritten text of it, at the same commits. */
  rebind(sql: string): Promise<BoundQuery>;
}

/** Pins the one relation at the commit that the split names. That commit may be past the table's history, if not yet vacuumed. */
async function atSplitCommit(relations: readonly Relation[], { commit }: Split): Promise<Relation[]> {
  const [relation, other] = relations;
  if (!relation?.log || other || relation.replacement || relation.tables.length > 1)
    throw invalid('a split is of a SELECT that reads one table');
  const snapshot =
    relation.snapshot.commit === commit ? relation.snapshot : await relation.log.asOf({ commit, pastHistory: true });
  return [{ ...relation, snapshot, isGiven: true }];
}

export class Planner {
  readonly replacers: ScanReplacer[] = [];
  /** Queries by their text, since parsing one costs as much as running a small one. */
  private readonly parsed = new ParseCache<Select>();
  private readonly shapes = new LRUCache<string, ParsedShape>({ max: 256 });

  constructor(
    private readonly settings: Settings,
    private readonly catalog: Catalog,
    private readonly tables: Tables,
  ) {}

  /** Parses and guards the query, pins each dataset at a commit, and makes every time mean its instant. */
  async bind(op: Operation, text: string | SqlText, options: QueryOptions): Promise<BoundQuery> {
    const { params = [], locate, split } = options;
    const parsed = await this.parse(SqlText.of(text));
    const tableCalls = [...parsed.scopes.places.keys()].map((table) => table.function);
    refuseHugeValues(parsed.expressions, tableCalls, params, this.settings.memoryBytes);
    const session = await Session.start(this.tables.duckdb, op, params);
    const pins = new Pins(this.catalog, this.tables, this.replacers, session, options);
    const pin = (select: Select) => Promise.all(select.scopes.datasets.map((table) => pins.of(select, table)));
    const first = await pin(parsed);
    const written = { select: parsed, relations: relationsOf(parsed, first, locate), parameters: params };
    const timed = options.hasInstants ? written : await withInstants(this.tables, op, written);
    session.parameters = timed.parameters;
    const isZoned = timed.relations.some((relation) => relation.isZoned);
    const bound = async (select: Select, pinned: readonly Pinned[]): Promise<BoundQuery> => {
      const found =
        select === parsed && !isZoned
          ? written.relations
          : relationsOf(select, pinned, locate).map((each) => ({ ...each, isZoned }));
      const relations = split ? await atSplitCommit(found, split) : found;
      session.reusable &&= !select.pivots;
      return { session, select, relations, isColumn: columnTest(select, relations), split, rebind };
    };
    const rebind = async (sql: string): Promise<BoundQuery> => {
      const select = await this.parse(new SqlText(sql));
      return bound(select, await pin(select));
    };
    return bound(timed.select, first);
  }

  async plan(query: BoundQuery): Promise<Plan> {
    let plan = await this.pruned(query);
    for (const replacer of this.replacers)
      plan = await replacer.replace(plan, async (sql) => this.pruned(await query.rebind(sql)));
    return plan;
  }

  private async parse(text: SqlText): Promise<Select> {
    const { duckdb } = this.tables;
    const select =
      this.parsed.get(text.sql) ?? (await withNamesFixed(duckdb, await Select.parse(duckdb, text, this.shapes)));
    this.parsed.offer(text.sql, select);
    return select;
  }

  private async pruned(query: BoundQuery): Promise<Plan> {
    const { session, select, isColumn, split } = query;
    const whole = await prune(session, query, this.settings.pruning);
    const relations = split ? whole.map((each) => withSplit(each, split)) : whole;
    return { session, select, isColumn, relations };
  }
}
