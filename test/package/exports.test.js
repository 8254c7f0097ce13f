// These uses also tell knip that all that a public entry file exports is needed, types included.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as cdk from '../../dist/infra/index.js';
import * as filo from '../../dist/packages/filo/src/index.js';
import * as testing from '../../dist/packages/filo/src/testing.js';

test('the public entry files export these values and no others', () => {
  expect(Object.keys(filo).sort()).toEqual(['FiloError', 'folderStore', 'memoryStore', 'open', 'openProducer']);
  expect(Object.keys(testing)).toEqual(['conformanceChecks']);
  expect(Object.keys(cdk)).toEqual(['FiloDatabase']);
});

test('their declarations import by path, which every module resolution of TypeScript can follow', () => {
  for (const entry of [
    'packages/filo/src/index',
    'packages/filo/src/open',
    'packages/filo/src/testing',
    'infra/filo-database',
  ])
    expect(readFileSync(`dist/${entry}.d.ts`, 'utf8')).not.toMatch(/['"]#/);
});
