// Runs a client's statements, whichever protocol they came by.

import type { Database } from '#core';
import {
  batchOfRows,
  hasCode,
  onlyReads,
  parseScript,
  type ResultColumn,
  type ResultStream,
  type Statement,
} from '#core';
import { answersWithNothing, mentionsCatalog, withCatalog } from './catalog/rewrite.ts';
import { PgError, STATES } from './errors.ts';
import type { Bound } from './parameters.ts';
import { type Local, localStatement, type SessionState } from './session-statements.ts';
import type { SessionSettings } from './settings.ts';
import { Transaction } from './transaction.ts';

type Rows = Omit<ResultStream, 'stats'>;

/** One statement, parsed. It has neither kind if it is empty. */
export interface Parsed {
  readonly sql: string;
  readonly local?: Local;
  readonly statement?: Statement;
}

export const givesRows = ({ local, statement }: Parsed): boolean =>
  Boolean(local?.show ?? (statement && onlyReads(statement)));

function textRows(names: readonly string[], rows: string[][]): Rows {
  return {
    columns: names.map((name) => ({ name, type: 'string' })),
    close() {},
    async *[Symbol.asyncIterator]() {
      yield batchOfRows(rows);
    },
  };
}

function tagOf({ sql, statement }: Parsed, rows: unknown): string {
  if (statement?.kind === 'insert') return `INSERT 0 ${rows}`;
  if (statement?.kind === 'update' || statement?.kind === 'delete') return `${statement.kind.toUpperCase()} ${rows}`;
  return (/^(CREATE|DROP|ALTER) \w+( (TABLE|QUERY)\b)?|^\w+/i.exec(sql)?.[0] ?? '').toUpperCase();
}

export class Session implements SessionState {
  readonly settings: SessionSettings;
  readonly transaction: Transaction;
  readonly deallocate: SessionState['deallocate'];
  private readonly db: Database;
  private readonly running = new Set<AbortController>();

  constructor(db: Database, settings: SessionSettings, deallocate: SessionState['deallocate']) {
    this.db = db;
    this.settings = settings;
    this.transaction = new Transaction(settings);
    this.deallocate = deallocate;
  }

  parse(sql: string): Parsed {
    const local = localStatement(sql, this);
    return local || !sql ? { sql, local } : { sql, statement: parseScript(sql)[0] };
  }

  /** Stops the queries that are open. */
  cancel(reason: PgError): void {
    for (const controller of this.running) controller.abort(reason);
  }

  async query({ local }: Parsed, { sql, params }: Bound): Promise<Rows> {
    if (local?.show) return textRows(...local.show());
    if (answersWithNothing(sql)) return textRows(['nothing'], []);
    const { signal, stopClock, end } = this.begin();
    try {
      const result = await this.db.stream(await this.translated(sql), {
        params,
        database: this.settings.database,
        readOnly: true,
        signal,
      });
      // A cursor may then wait as long as it likes, within the setting queryMs.
      stopClock();
      return {
        columns: result.columns,
        [Symbol.asyncIterator]: () => result[Symbol.asyncIterator](),
        close() {
          end();
          result.close();
        },
      };
    } catch (error) {
      end();
      throw signal.aborted ? signal.reason : error;
    }
  }

  /** A query's columns, without its rows. */
  async describe(parsed: Parsed, { sql, params }: Bound): Promise<readonly ResultColumn[]> {
    if (parsed.statement?.kind === 'select' && !answersWithNothing(sql))
      return (
        await this.db.sql(await this.translated(sql), { params, database: this.settings.database, columnsOnly: true })
      ).columns;
    if (parsed.statement?.kind === 'explain') return [{ name: 'plan', type: 'string' }];
    const rows = await this.query(parsed, { sql, params });
    rows.close();
    return rows.columns;
  }

  /** Runs a statement that gives no rows, and returns its tag. */
  async command(parsed: Parsed, { sql, params }: Bound): Promise<string> {
    const { settings, transaction } = this;
    if (parsed.local) {
      parsed.local.run?.();
      return parsed.local.tag;
    }
    if (transaction.isReadOnly) throw new PgError(STATES.readOnly, 'cannot write in a read-only transaction');
    const { signal, end } = this.begin();
    try {
      const { rows } = await this.db.sql(sql, { params, database: settings.database, signal });
      transaction.wrote();
      return tagOf(parsed, rows[0]?.[0]);
    } catch (error) {
      // It may have been applied.
      if (hasCode(error, 'unavailable')) transaction.wrote();
      throw signal.aborted ? signal.reason : error;
    } finally {
      end();
    }
  }

  private translated(sql: string): string | Promise<string> {
    return mentionsCatalog(sql) ? withCatalog(this.db, this.settings, sql) : sql;
  }

  private begin(): { signal: AbortSignal; stopClock(): void; end(): void } {
    const controller = new AbortController();
    const { timeoutMs } = this.settings;
    const timedOut = (): void =>
      controller.abort(new PgError(STATES.canceled, 'canceling statement due to statement timeout'));
    const timer = timeoutMs > 0 ? setTimeout(timedOut, timeoutMs) : undefined;
    this.running.add(controller);
    return {
      signal: controller.signal,
      stopClock: () => clearTimeout(timer),
      end: () => {
        clearTimeout(timer);
        this.running.delete(controller);
      },
    };
  }
}
