import { invalid, shown } from '../../common/errors.ts';
import { identifier } from '../../duckdb/sql-text.ts';
import type { Sample } from '../../schema/attachment.ts';
import {
  type DatasetName,
  foldCase,
  formatDatasetName,
  type NameDefaults,
  parseDatasetName,
} from '../../schema/names.ts';
import { floorDivide, parseInstant } from '../../schema/scalar.ts';
import { atClauseOf } from '../../sql/redirect.ts';
import { Select } from '../../sql/select.ts';
import type { TableRef } from '../../sql/tree.ts';
import { IsSampleTable } from '../../table/catalog/attachments.ts';
import type { Snapshot } from '../../table/log/checkpoints.ts';
import type { AsOf, DatasetLog, DefinedState } from '../../table/log/dataset-log.ts';
import { datasetFold } from '../../table/log/dataset-state.ts';
import type { Share } from '../distributed/task.ts';
import type { Session } from '../session.ts';
import { withInstants } from './time/instants.ts';
import { inUtc } from './time/zoned-text.ts';

/** A dataset version at one commit. */
export interface Pinned {
  readonly label: string;
  readonly dataset: DatasetName;
  readonly log?: DatasetLog;
  readonly snapshot: Snapshot<DefinedState>;
  /** Only these rows are read. */
  readonly share?: Share;
  /** The caller chose this state, so no worker can be asked for it. */
  readonly isGiven?: boolean;
  /** Only the rows of this sample are read. */
  readonly sample?: Sample;
}

export const pinKey = (name: DatasetName): string => foldCase(formatDatasetName(name));

export const pinnedAt = (log: DatasetLog, snapshot: Snapshot<DefinedState>): Pinned => ({
  label: log.label,
  dataset: log.dataset,
  log,
  snapshot,
});

/** How generated SQL names a dataset version. */
export const tableSql = ({ database, name, version }: DatasetName): string =>
  `${identifier(database)}.${identifier(`${name}@${version}`)}`;

export const nameOf = (table: TableRef, defaults: NameDefaults): DatasetName =>
  parseDatasetName([table.catalog_name, table.schema_name, table.table_name].filter(Boolean).join('.'), defaults);

/** Reads the value of AT or RESTORE. */
export async function evaluateAsOf(
  session: Session,
  unit: string,
  sql: string,
  parameters = session.parameters,
): Promise<AsOf> {
  const [[value] = []] = await (await session.run(`SELECT CAST((${sql}) AS VARCHAR)`, false, parameters)).getRows();
  const text = String(await inUtc(session.job.duckdb, [String(value)]));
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
    private readonly session: Session,
    private readonly defaults: NameDefaults,
    given: ReadonlyMap<string, Pinned> = new Map(),
  ) {
    this.pinned = new Map([...given].map(([key, pinned]) => [key, Promise.resolve(pinned)]));
  }

  async of(select: Select, table: TableRef): Promise<Pinned> {
    const name = nameOf(table, this.defaults);
    const key = pinKey(name);
    const current = await this.once(key, () => this.current(name).catch((error) => this.sampleTable(name, error)));
    if (!table.at_clause) return current;
    if (current.sample) throw invalid(`a sample table has no history; query ${current.label} with AT and WITH ERROR`);
    const asOf = await this.asOf(select, table);
    return this.once(`${key} ${JSON.stringify(asOf)}`, async () => {
      if (!current.log) throw invalid(`${current.label} has no commits`);
      return { ...current, isGiven: false, snapshot: await current.log.asOf(asOf) };
    });
  }

  private async asOf(select: Select, table: TableRef): Promise<AsOf> {
    const { duckdb } = this.session.job;
    const { start, end } = atClauseOf(select, table).value;
    const value = await Select.parseRendered(duckdb, `SELECT ${select.sql.slice(start, end)}`);
    if (value.scopes.datasets.length > 0) throw invalid('the value of AT cannot be read from a table');
    const query = await withInstants(this.session.job, {
      select: value,
      relations: [],
      parameters: this.session.parameters,
    });
    return evaluateAsOf(this.session, table.at_clause?.unit ?? '', query.select.sql, query.parameters);
  }

  private once(key: string, pin: () => Promise<Pinned>): Promise<Pinned> {
    const pinned = this.pinned.get(key) ?? pin();
    this.pinned.set(key, pinned);
    return pinned;
  }

  private async sampleTable(name: DatasetName, error: unknown): Promise<Pinned> {
    if (!(error instanceof IsSampleTable)) throw error;
    const found = await this.session.job.catalog.attachments.find('sample', name);
    if (!found) throw this.session.job.catalog.missing(name);
    const base = await this.once(pinKey(found.log.dataset), async () => pinnedAt(found.log, found.head));
    return { ...base, sample: found.attachment };
  }

  private async current(name: DatasetName): Promise<Pinned> {
    const { catalog } = this.session.job;
    const found = await catalog.find(name);
    if (found) return pinnedAt(found.log, found.head);
    // A version that nobody has written yet is empty.
    const definition = await catalog.inherited(name);
    if (!definition) throw this.session.job.catalog.missing(name);
    return {
      label: formatDatasetName(name),
      dataset: name,
      snapshot: { commit: 0, timeMs: 0, entryId: '', state: { ...datasetFold.initial, definition } },
    };
  }
}
