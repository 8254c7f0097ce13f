import type { DuckDB } from './duckdb.ts';

/** DuckDB's functions that do not simply map one row's values to a value. */
export interface FunctionKinds {
  /** They combine rows, or multiply them. */
  readonly reshaping: ReadonlySet<string>;
  /** They would give each worker another answer. */
  readonly unstable: ReadonlySet<string>;
}

async function load(duckdb: DuckDB): Promise<FunctionKinds> {
  const rows =
    await duckdb.rows(`SELECT DISTINCT lower(function_name), function_type, stability, lower(macro_definition)
    FROM duckdb_functions() WHERE function_type IN ('aggregate', 'scalar', 'macro')`);
  const reshaping = new Set(['unnest', 'unlist']);
  // DuckDB calls the last three consistent, but they read the clock.
  const unstable = new Set(['current_timestamp', 'current_localtime', 'current_localtimestamp', 'age']);
  for (const [name, type, stability] of rows) {
    if (type === 'aggregate') reshaping.add(String(name));
    else if (type === 'scalar' && stability !== 'CONSISTENT') unstable.add(String(name));
  }
  // A macro is what it calls: `geomean` hides an `avg`.
  const calls = rows.map(([, , , body]) => String(body ?? '').match(/\w+(?="?\()|current_timestamp/g));
  for (const names of [reshaping, unstable]) {
    for (let known = 0; known < names.size; ) {
      known = names.size;
      for (const [index, [name]] of rows.entries())
        if (calls[index]?.some((called) => names.has(called))) names.add(String(name));
    }
  }
  return { reshaping, unstable };
}

let kinds: FunctionKinds | undefined;

export async function functionKinds(duckdb: DuckDB): Promise<FunctionKinds> {
  kinds ??= await load(duckdb);
  return kinds;
}
