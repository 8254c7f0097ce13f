// All that a store holds, logs and index included, beside one zstd Parquet file of DuckDB's.
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { literal } from '#core';
import { byteSize } from '#explore';
import { flightsFile, flightsStore, type Layout, type Size } from './flights.ts';
import { total } from './measure.ts';
import { withDuckDB } from './peers/duckdb.ts';
import { atMost } from './report.ts';

/** Filo's order of rows. An origin is three ASCII letters, so this is its Java hash. */
const ORDERS: Record<Layout, string> = {
  'by origin': 'origin, id',
  'by hash and day': '(961 * ascii(origin[1]) + 31 * ascii(origin[2]) + ascii(origin[3])) % 25, CAST(date AS DATE), id',
};

const bytesUnder = (folder: string): number =>
  total(
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .map((name) => statSync(join(folder, name)))
      .map((info) => (info.isFile() ? info.size : 0)),
  );

export async function benchBytes(folder: string, size: Size): Promise<void> {
  const [file, sorted] = [await flightsFile(size), join(folder, 'sorted.parquet')];
  for (const [layout, order] of Object.entries(ORDERS)) {
    const ours = bytesUnder(await flightsStore(folder, size, layout as Layout));
    const sizes: number[] = [];
    for (const version of ['v1', 'v2']) {
      await withDuckDB((peer) =>
        peer.run(
          `COPY (FROM ${literal(file)} ORDER BY ${order}) TO ${literal(sorted)} (COMPRESSION zstd, PARQUET_VERSION ${version})`,
        ),
      );
      sizes.push(statSync(sorted).size);
      rmSync(sorted);
    }
    const source = statSync(file).size;
    console.log(`\nBytes stored, ${layout}, ${size.label}\n`);
    console.log(
      `Filo: ${byteSize(ours)}; DuckDB in that order: ${sizes.map(byteSize).join(' or ')}; in the source's: ${byteSize(source)}`,
    );
    atMost('over the smaller in the same order', ours / Math.min(...sizes), 1.05);
    atMost("over the file in the source's order", ours / source, 1.35);
  }
}
