import { invalid, shown } from '../../common/errors.ts';
import { type DatasetName, formatDatasetName } from '../../schema/names.ts';
import { floorDivide, parseInstant } from '../../schema/scalar.ts';
import { atClauseOf } from '../../sql/redirect.ts';
import { Select } from '../../sql/select.ts';
import type { TableRef } from '../../sql/tree.ts';
import type { Catalog } from '../../table/catalog/catalog.ts';
import type { AsOf } from '../../table/log/dataset-log.ts';
import { datasetFold } from '../../table/log/dataset-state.ts';
import type { Tables } from '../../table/tables.ts';
import type { QueryOptions } from '../options.ts';
import { nameOf, type Pinned, pinKey, pinnedAt, type ScanReplacer } from '../plan.ts';
import type { Session } from '../session.ts';
import { withInstants } from './time/instants.ts';
import { inUtc } from './time/zoned-text.ts';

/** Reads the value of AT or RESTORE. */
export async function evaluateAsOf(
  session: Session,
  unit: string,
  sql: string,
  parameters = session.parameters,
): Promise<AsOf> {
  const [[value] = []] = await (await session.run(`SELECT CAST((${sql}) AS VARCHAR)`, false, parameters)).getRows();
  const text = String(await inUtc(session.duckdb, [String(value)]));
  if (unit !== 'TIMESTAMP') {
    if (!/^\d{1,15}$/.test(text)) throw invalid(`a commit is a whole number, not ${shown(text)}`);
    return { commit: Number(text) };
  }
  const micros = /^\d{1,15}$/.test(text) ? BigInt(text) * 1000n : parseInstant(text);
  if (micros === undefined) throw invalid(`${shown(text)} is not a timestamp`);
  return { timeMs: Number(floorDivide(micros, 1000n)) };
}

/** Pins each dataset that a query names once, so that all its uses see one commit. */
export class Pins {
  private readonly pinned: Map<string, Promise<Pinned>>;

  constructor(
    private readonly catalog: Catalog,
    private readonly tables: Tables,
    private readonly replacers: readonly ScanReplacer[],
    private readonly session: Session,
    private readonly options: QueryOptions,
  ) {
    this.pinned = new Map([...(options.pinned ?? [])].map(([key, pinned]) => [key, Promise.resolve(pinned)]));
  }

  async of(select: Select, table: TableRef): Promise<Pinned> {
    const name = nameOf(table, this.options);
    const key = pinKey(name);
    const current = await this.once(key, () => this.current(name)).catch((error) => this.resolve(name, table, error));
    if (!table.at_clause) return current;
    const asOf = await this.asOf(select, table);
    return this.once(`${key} ${JSON.stringify(asOf)}`, async () => {
      if (!current.log) throw invalid(`${current.label} has no commits`);
      return { ...current, isGiven: false, snapshot: await current.log.asOf(asOf) };
    });
  }

  private async asOf(select: Select, table: TableRef): Promise<AsOf> {
    const { duckdb, op, parameters } = this.session;
    const { start, end } = atClauseOf(select, table).value;
    const value = await Select.parseRendered(duckdb, `SELECT ${select.sql.slice(start, end)}`);
    if (value.scopes.datasets.length > 0) throw invalid('the value of AT cannot be read from a table');
    const query = await withInstants(this.tables, op, { select: value, relations: [], parameters });
    return evaluateAsOf(this.session, table.at_clause?.unit ?? '', query.select.sql, query.parameters);
  }

  private once(key: string, pin: () => Promise<Pinned>): Promise<Pinned> {
    const pinned = this.pinned.get(key) ?? pin();
    this.pinned.set(key, pinned);
    return pinned;
  }

  /** A name that is no dataset's may be a feature's. */
  private async resolve(name: DatasetName, table: TableRef, refusal: unknown): Promise<Pinned> {
    for (const replacer of this.replacers) {
      const found = await replacer.resolve?.(name, table, refusal);
      if (!found) continue;
      const base = await this.once(pinKey(found.log.dataset), async () => pinnedAt(found.log, found.head));
      return { ...base, replacement: found.replacement };
    }
    throw refusal;
  }

  private async current(name: DatasetName): Promise<Pinned> {
    const { catalog } = this;
    const found = await catalog.find(name);
    if (found) return pinnedAt(found.log, found.head);
    // A version that nobody has written yet is empty.
    const definition = await catalog.inherited(name);
    if (!definition) throw catalog.missing(name);
    const snapshot = { commit: 0, timeMs: 0, entryId: '', state: { ...datasetFold.initial, definition } };
    return { label: formatDatasetName(name), dataset: name, snapshot };
  }
}
