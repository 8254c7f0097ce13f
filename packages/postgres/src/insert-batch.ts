// A driver sends a batch as one INSERT run many times before a Sync. Joined, it is one commit, and all or nothing.

import type { Parameter } from '#core';
import { identifier } from '#core';
import { type Argument, type Bound, bind } from './parameters.ts';
import type { Parsed } from './session.ts';

const MOST_BYTES = 512 * 1024;

export class InsertBatch {
  readonly parsed: Parsed;
  /** Where the answers to it start in the output, which are taken back if it fails. */
  readonly mark: number;
  readonly rowsEach: number;
  private readonly head: string;
  private readonly values: string;
  private readonly rows: string[] = [];
  private readonly params: Parameter[] = [];
  private bytes = 0;

  private constructor(parsed: Parsed, mark: number, head: string, source: readonly (readonly string[])[]) {
    [this.parsed, this.mark, this.head, this.rowsEach] = [parsed, mark, head, source.length];
    this.values = source.map((row) => `(${row.join(', ')})`).join(', ');
  }

  /** Undefined unless it inserts values that do not depend on the rows before them. */
  static start(parsed: Parsed, mark: number): InsertBatch | undefined {
    const { statement } = parsed;
    if (statement?.kind !== 'insert' || statement.overwrite || 'sql' in statement.source) return undefined;
    if (statement.source.flat().some((value) => /\b(SELECT|FROM)\b/i.test(value))) return undefined;
    const columns = statement.columns ? `(${statement.columns.map(identifier)})` : '';
    return new InsertBatch(parsed, mark, `INSERT INTO ${identifier(statement.table)} ${columns}`, statement.source);
  }

  get isFull(): boolean {
    return this.bytes > MOST_BYTES;
  }

  add(given: readonly Argument[]): void {
    const { sql, params } = bind(this.values, given, this.params.length);
    this.rows.push(sql);
    for (const param of params) this.params.push(param);
    this.bytes += given.reduce((total, { bytes }) => total + (bytes?.length ?? 0), sql.length);
  }

  get bound(): Bound | undefined {
    return this.rows.length > 0
      ? { sql: `${this.head} VALUES ${this.rows.join(', ')}`, params: this.params }
      : undefined;
  }
}
