// Sends a query's result as RowDescription and DataRow messages. A client may fetch the rows a few at a time.
import type { ResultBatch, ResultColumn, ResultStream, Value } from '#core';
import { PgError } from './errors.ts';
import { modifierFor, type PgType, typeFor } from './types.ts';
import type { Writer } from './wire.ts';

/** No format means text for all, and one holds for all. */
export const isBinaryAt = (formats: readonly number[], index: number): boolean =>
  formats[formats.length > 1 ? index : 0] === 1;

export function describeRows(writer: Writer, columns: readonly ResultColumn[], formats: readonly number[] = []): void {
  writer.send('T', () => {
    writer.int16(columns.length);
    for (const [index, { name, type }] of columns.entries()) {
      const { oid, size } = typeFor(type);
      const format = Number(isBinaryAt(formats, index));
      writer.string(name).int32(0).int16(0).int32(oid).int16(size).int32(modifierFor(type)).int16(format);
    }
  });
}

/** A result on its way to the client. It holds one batch at a time. */
export class OpenRows {
  readonly columns: readonly ResultColumn[];
  private readonly batches: AsyncIterator<ResultBatch>;
  private readonly encoders: readonly PgType['text' | 'binary'][];
  private values: Value[][] = [];
  private at = 0;
  private length = 0;

  constructor(
    private readonly result: Omit<ResultStream, 'stats'>,
    formats: readonly number[],
  ) {
    this.columns = result.columns;
    this.batches = result[Symbol.asyncIterator]();
    this.encoders = result.columns.map(
      ({ type }, index) => typeFor(type)[isBinaryAt(formats, index) ? 'binary' : 'text'],
    );
  }

  /** Sends up to so many rows, and tells how many it did. */
  async send(writer: Writer, most: number): Promise<number> {
    let sent = 0;
    for (; sent < most && (this.at < this.length || (await this.nextBatch())); sent++, this.at++) {
      writer.send('D', () => this.writeRow(writer));
      if (writer.isFull) await writer.flush();
    }
    return sent;
  }

  close(): void {
    this.result.close();
  }

  private writeRow(writer: Writer): void {
    writer.int16(this.encoders.length);
    for (const [column, encode] of this.encoders.entries()) {
      const value = this.values[column]?.[this.at] ?? null;
      try {
        writer.value(value === null ? null : encode(value));
      } catch {
        throw new PgError(
          '22008',
          `a value of ${this.columns[column]?.name} is out of range for Postgres's binary format`,
        );
      }
    }
  }

  private async nextBatch(): Promise<boolean> {
    for (let next = await this.batches.next(); !next.done; next = await this.batches.next()) {
      const batch = next.value;
      [this.values, this.at, this.length] = [this.columns.map((_, column) => batch.values(column)), 0, batch.length];
      if (batch.length > 0) return true;
    }
    return false;
  }
}
