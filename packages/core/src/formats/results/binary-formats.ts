import { type RecordBatch, RecordBatchStreamWriter, Table, tableToIPC } from 'apache-arrow';
import { arrowBatch, arrowSchema } from './arrow.ts';
import { batchOfRows, type ResultStream } from './result.ts';

/** At least one, so that an empty result still carries its schema. */
async function* recordBatches(result: ResultStream): AsyncIterable<RecordBatch> {
  const schema = arrowSchema(result.columns);
  let count = 0;
  for await (const batch of result) {
    count++;
    yield arrowBatch(result.columns, schema, batch);
  }
  if (count === 0) yield arrowBatch(result.columns, schema, batchOfRows([]));
}

const END_OF_STREAM = 8;

/** Arrow's streaming format. */
export async function* encodeArrow(result: ResultStream): AsyncIterable<Uint8Array> {
  // The library's own stream has no back pressure, so each batch is encoded alone and its schema cut off.
  let schemaBytes = 0;
  let end: Uint8Array = new Uint8Array();
  for await (const batch of recordBatches(result)) {
    const bytes = RecordBatchStreamWriter.writeAll([batch]).toUint8Array(true);
    yield bytes.subarray(schemaBytes, -END_OF_STREAM);
    schemaBytes = 8 + new DataView(bytes.buffer, bytes.byteOffset).getInt32(4, true);
    end = bytes.subarray(-END_OF_STREAM);
  }
  yield end;
}

export async function* encodeParquet(result: ResultStream): AsyncIterable<Uint8Array> {
  const wasm = await import('parquet-wasm/node');
  let failure: { error: unknown } | undefined;
  async function* converted(): AsyncIterable<unknown> {
    try {
      for await (const batch of recordBatches(result)) {
        const table = wasm.Table.fromIPCStream(tableToIPC(new Table(batch), 'stream'));
        yield* table.recordBatches();
        table.free();
      }
    } catch (error) {
      // It would not survive the trip through WebAssembly.
      failure = { error };
    }
  }
  const properties = new wasm.WriterPropertiesBuilder()
    .setCompression(wasm.Compression.ZSTD)
    .setMaxRowGroupSize(122_880)
    .build();
  for await (const bytes of await wasm.transformParquetStream(ReadableStream.from(converted()), properties)) {
    if (failure) break;
    yield bytes;
  }
  if (failure) throw failure.error;
}
