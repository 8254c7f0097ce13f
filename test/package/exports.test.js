// These uses also tell knip that all that a public entry file exports is needed, types included.
import { expect, test } from 'vitest';
import * as cdk from '../../dist/infra/index.js';
import * as filo from '../../dist/packages/filo/src/index.js';
import * as testing from '../../dist/packages/filo/src/testing.js';

test('the public entry files export these values and no others', () => {
  expect(Object.keys(filo).sort()).toEqual(['FiloError', 'folderStore', 'memoryStore', 'open', 'openProducer']);
  expect(Object.keys(testing)).toEqual(['conformanceChecks']);
  expect(Object.keys(cdk)).toEqual(['FiloDatabase']);
});
