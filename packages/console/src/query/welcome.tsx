import type { JSX } from 'preact';
import type { DatasetInfo } from '#core/browser';
import { sqlTable } from '#explore';

const EXAMPLE = `CREATE TABLE IF NOT EXISTS temperatures OPTIONS (row_keys 'taken', partition_keys 'city') AS
SELECT city, TIMESTAMP '2026-01-01' + INTERVAL (n) HOUR AS taken, round(mean + 4 * sin(n / 3.82) + random(), 1) AS celsius
FROM range(168) hours(n), (VALUES ('Oslo', -2), ('Rome', 9), ('Lagos', 27)) cities(city, mean);

SELECT taken, city, celsius FROM temperatures ORDER BY taken;`;

interface Props {
  datasets: readonly DatasetInfo[];
  ask(sql: string): void;
  pickFile(): void;
}

/** What stands in the place of a result until there is one. */
export function Welcome({ datasets: [first], ask, pickFile }: Props): JSX.Element {
  if (first) {
    const sql = `SELECT * FROM ${sqlTable(first)} LIMIT 1000`;
    return (
      <div class="welcome">
        <p class="quiet">Write a query above, or start with this one.</p>
        <button type="button" onClick={() => ask(sql)}>
          <code>{sql}</code>
        </button>
      </div>
    );
  }
  return (
    <div class="welcome">
      <h1>This store is empty</h1>
      <p>Drop a CSV, JSON, Parquet or Arrow file anywhere on this page to make your first dataset.</p>
      <p class="actions">
        <button type="button" class="primary" onClick={pickFile}>
          Choose a file
        </button>
        <button type="button" onClick={() => ask(EXAMPLE)}>
          Make a small example
        </button>
      </p>
      <p class="quiet">
        Or run <code>filo demo flights</code> on this store, for 3,000,000 real flights.
      </p>
    </div>
  );
}
