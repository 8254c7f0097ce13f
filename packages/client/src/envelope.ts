import type { IncomingMessage } from 'node:http';
import { batchOfRows, invalid, type QueryStats, type ResultColumn, type ResultStream, type Value } from '#core';

async function* linesOf(response: IncomingMessage, failure: (error: unknown) => unknown): AsyncGenerator<string> {
  let rest = '';
  try {
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = chunk.split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      yield* lines;
    }
  } catch (error) {
    throw failure(error);
  }
}

/** JSON carries NaN and the infinities as strings. */
const asDouble = (value: Value): Value =>
  Array.isArray(value) ? value.map(asDouble) : typeof value === 'string' ? Number(value) : value;

/** Reads `{columns, rows, stats}` as the server writes it: a line for the columns, one for each batch, one for the stats. */
export async function readEnvelope(
  response: IncomingMessage,
  failure: (error: unknown) => unknown,
): Promise<ResultStream> {
  const lines = linesOf(response, failure);
  const parse = <T>(text: string): T => {
    try {
      return JSON.parse(text);
    } catch {
      response.destroy();
      throw failure('the answer is not a result');
    }
  };
  const head: string = (await lines.next()).value ?? '';
  const { columns } = parse<{ columns: ResultColumn[] }>(`${head}]}`);
  const doubles = columns.flatMap(({ type }, index) => (/^(double|float)(\[\d*\])*$/.test(type) ? [index] : []));
  const stats: QueryStats = {
    partitionsTotal: 0,
    partitionsRead: 0,
    chunksetsTotal: 0,
    chunksetsRead: 0,
    bytesFetched: 0,
    workers: 0,
    elapsedMs: 0,
  };
  let [started, closed] = [false, false];
  return {
    columns,
    stats,
    close() {
      closed = true;
      if (!response.readableEnded) response.destroy();
    },
    async *[Symbol.asyncIterator]() {
      if (started || closed) throw invalid('the result has been closed, or read before');
      started = true;
      let complete = false;
      for await (const line of lines) {
        complete = line.startsWith(']');
        if (complete) {
          Object.assign(stats, parse<{ stats: QueryStats }>(`{${line.slice(2)}`).stats);
          continue;
        }
        const rows = parse<Value[][]>(`[${line.replace(/^,/, '')}]`);
        for (const index of doubles) for (const row of rows) row[index] = asDouble(row[index] ?? null);
        yield batchOfRows(rows);
        if (closed) throw invalid('the result was closed before its end');
      }
      if (!complete) throw failure('the result ended early');
    },
  };
}
