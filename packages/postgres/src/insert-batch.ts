// A driver sends a batch as one INSERT run many times before a Sync. Joined, it is one commit, and all or nothing.

import { depthChange, isWord, type Parameter, type SqlText } from '#core';
import { type Argument, type Bound, bind } from './parameters.ts';
import type { Parsed } from './session.ts';

const MOST_BYTES = 512 * 1024;

/** All that follows the keyword VALUES. A table or a subquery may have that word too. */
function valuesOf(insert: SqlText): SqlText {
  let depth = 0;
  const keyword = insert.tokens.findLastIndex((token) => {
    depth += depthChange(token);
    return depth === 0 && isWord(token, 'VALUES');
  });
  return insert.slice(keyword + 1, insert.tokens.length);
}

export class InsertBatch {
  private readonly rows: string[] = [];
  private readonly params: Parameter[] = [];
  private bytes = 0;

  private constructor(
    readonly parsed: Parsed,
    /** Where its answers start in the output. They are taken back if the batch fails. */
    readonly mark: number,
    readonly rowsEach: number,
    private readonly values: SqlText,
  ) {}

  /** Undefined unless it inserts values that do not depend on the rows before them. */
  static start(parsed: Parsed, mark: number): InsertBatch | undefined {
    const { statement } = parsed;
    if (statement?.kind !== 'insert' || statement.overwrite || 'sql' in statement.source) return undefined;
    if (statement.source.flat().some((value) => /\b(SELECT|FROM)\b/i.test(value))) return undefined;
    return new InsertBatch(parsed, mark, statement.source.length, valuesOf(parsed.text));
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
    const head = this.parsed.text.sql.slice(0, -this.values.sql.length);
    return this.rows.length > 0 ? { sql: head + this.rows.join(', '), params: this.params } : undefined;
  }
}
