import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

/** Each may import only those before it. */
const PACKAGES = 'core explore telemetry server cassandra kafka postgres aws client console filo cli functions infra';
const CORE = `errors limits add-to nearest validate secrets runtime model settings memos observe store duckdb sql result
  chunks log context memtable input write sources plan aggregates derived fan-out samples projections reuse query iceberg
  inspect continuous maintenance statements database start engine`;

const SOURCES = ['packages', 'functions', 'infra'].flatMap((top) =>
  readdirSync(top, { recursive: true })
    .filter((name) => /\.tsx?$/.test(name))
    .map((name) => join(top, name)),
);

const IMPORTS = SOURCES.flatMap((from) =>
  [
    ...readFileSync(from, 'utf8').matchAll(/(?:(?:import|export) (type )?[^;]*?from |import\(|import )'(\.[^']+)'/g),
  ].map(([, isType, path]) => ({ from, to: join(dirname(from), path), isType })),
);

function upward(imports, order, partOf) {
  const rank = (path) => order.split(/\s+/).indexOf(partOf(path));
  expect(imports.length).toBeGreaterThan(500);
  return imports
    .filter(({ from, to }) => rank(to) < 0 || rank(to) > rank(from))
    .map(({ from, to }) => `${from} → ${to}`);
}

test('imports between packages point one way, toward core', () => {
  expect(upward(IMPORTS, PACKAGES, (path) => path.replace('packages/', '').split('/')[0])).toEqual([]);
});

test("so do those between core's folders, but for types", () => {
  const inCore = IMPORTS.filter(({ from, isType }) => from.startsWith('packages/core/') && !isType);
  expect(upward(inCore, CORE, (path) => path.split('/')[3].replace('.ts', ''))).toEqual([]);
});
