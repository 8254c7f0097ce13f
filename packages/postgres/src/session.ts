// Runs a client's statements, whichever protocol they came by. Each is parsed once, and an embedded engine is given
// that parse unless parameters or the catalog changed the text.

import type { Database, ParsedOptions, ResultColumn, ResultStream, Statement } from '#core';
import { batchOfRows, hasCode, onlyReads, PARSED, parseScript, SqlText } from '#core';
import { answersWithNothing, withCatalog } from './catalog/rewrite.ts';
import { PgError, STATES } from './errors.ts';
import type { Bound } from './parameters.ts';
import { type Local, localStatement, type SessionState } from './session-statements.ts';
import type { SessionSettings } from './settings.ts';
import { Transaction } from './transaction.ts';

type Rows = Omit<ResultStream, 'stats'>;

/** One statement, parsed. An empty one has neither `local` nor `statement`. */
export interface Parsed {
  readonly text: SqlText;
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

/** Reuses the statement's tokens if binding left its text alone. */
const boundText = ({ text }: Parsed, { sql }: Bound): SqlText => (sql === text.sql ? text : new SqlText(sql));

function tagOf({ text, statement }: Parsed, rows: unknown): string {
  if (statement?.kind === 'insert') return `INSERT 0 ${rows}`;
  if (statement?.kind === 'update' || statement?.kind === 'delete') return `${statement.kind.toUpperCase()} ${rows}`;
  return (/^(CREATE|DROP|ALTER) \w+( (TABLE|QUERY)\b)?|^\w+/i.exec(text.sql)?.[0] ?? '').toUpperCase();
}

export class Session implements SessionState {
  readonly transaction: Transaction;
  private readonly running = new Set<AbortController>();

  constructor(
    private readonly db: Database,
    readonly settings: SessionSettings,
    readonly deallocate: SessionState['deallocate'],
  ) {
    this.transaction = new Transaction(settings);
  }

  parse(text: SqlText): Parsed {
    const local = localStatement(text, this);
    return local || !text.sql ? { text, local } : { text, statement: parseScript(text)[0] };
  }

  /** Stops the queries that are open. */
  cancel(reason: PgError): void {
    for (const controller of this.running) controller.abort(reason);
  }

  async query(parsed: Parsed, bound: Bound): Promise<Rows> {
    if (parsed.local?.show) return textRows(...parsed.local.show());
    const text = boundText(parsed, bound);
    if (answersWithNothing(text)) return textRows(['nothing'], []);
    const { signal, stopClock, end } = this.begin();
    try {
      const sql = await withCatalog(this.db, this.settings, text);
      const result = await this.db.stream(sql, { ...this.options(parsed, { ...bound, sql }), readOnly: true, signal });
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
  async describe(parsed: Parsed, bound: Bound): Promise<readonly ResultColumn[]> {
    const text = boundText(parsed, bound);
    if (parsed.statement?.kind === 'select' && !answersWithNothing(text)) {
      const sql = await withCatalog(this.db, this.settings, text);
      return (await this.db.sql(sql, { ...this.options(parsed, { ...bound, sql }), columnsOnly: true })).columns;
    }
    if (parsed.statement?.kind === 'explain') return [{ name: 'plan', type: 'string' }];
    const rows = await this.query(parsed, bound);
    rows.close();
    return rows.columns;
  }

  /** Runs a statement that gives no rows, and returns its tag. */
  async command(parsed: Parsed, bound: Bound): Promise<string> {
    const { transaction } = this;
    if (parsed.local) {
      parsed.local.run?.();
      return parsed.local.tag;
    }
    if (transaction.isReadOnly) throw new PgError(STATES.readOnly, 'cannot write in a read-only transaction');
    const { signal, end } = this.begin();
    try {
      const { rows } = await this.db.sql(bound.sql, { ...this.options(parsed, bound), signal });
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

  private options({ text, statement }: Parsed, { sql, params }: Bound): ParsedOptions {
    const statements = statement && sql === text.sql ? [statement] : undefined;
    return { params, database: this.settings.database, [PARSED]: statements };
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
