import type { Job } from '../context.ts';
import { tooLarge } from '../errors.ts';
import { limits } from '../limits.ts';
import type { Column } from '../model/definition.ts';
import type { Reject, SourceTable } from './input.ts';
import { withTidying } from './read-faults.ts';
import { badRows } from './typed-rows.ts';
import { asText } from './values/cast.ts';
import { surveySpellings } from './values/spelling.ts';

/** The rows that one write leaves out. They are held in memory, so there is a limit. */
export class Rejects {
  readonly rows: Reject[] = [];
  private characters = 0;

  add = (row: Reject): void => {
    this.characters += row.text.length;
    if (this.rows.push(row) > limits.rejectedRows || this.characters > 4 * limits.rowBytes)
      throw tooLarge(
        `more than ${limits.rejectedRows} rows, or ${4 * limits.rowBytes} bytes of them, are bad; nothing was stored. The first is at ${this.rows[0]?.place}: ${this.rows[0]?.reason}`,
      );
  };

  /** The table without its rows that hold a value not of its column's type. */
  async withoutBadValues(job: Job, table: SourceTable, columns: readonly Column[]): Promise<SourceTable> {
    await surveySpellings(job, table);
    const bad = await withTidying(job, table, () => badRows(job, table, columns, limits.rejectedRows + 1));
    if (bad.length === 0) return table;
    const numbered = `SELECT *, row_number() OVER () AS n FROM (${table.sql})`;
    const isBad = `(n IN (SELECT unnest(CAST('[${bad.map(({ row }) => row)}]' AS BIGINT[]))))`;
    const values = table.fields.map((field, index) => asText(`f${index}`, field));
    const texts = await job.duckdb.rows(`SELECT to_json([${values}]) FROM (${numbered}) WHERE ${isBad} ORDER BY n`);
    for (const [index, { row, fault }] of bad.entries())
      this.add({ file: table.name, place: await table.locate(row), reason: fault, text: String(texts[index]?.[0]) });
    const { name, syntax, fields, bytes, options } = table;
    const sql = `SELECT * EXCLUDE (n) FROM (${numbered}) WHERE NOT ${isBad} ORDER BY n`;
    return {
      name,
      syntax,
      fields,
      bytes,
      options,
      sql,
      locate: (row) => table.locate(row),
      diagnose: (error) => table.diagnose(error),
    };
  }
}
