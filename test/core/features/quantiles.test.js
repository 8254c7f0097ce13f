import { expect, test } from 'vitest';
import { normalQuantile, studentQuantile } from '../../../dist/packages/core/src/features/samples/quantiles.js';

const CONFIDENCES = [0.8, 0.9, 0.95, 0.99, 0.998];

test.each([
  [1, [3.078, 6.314, 12.706, 63.657, 318.309]],
  [2, [1.886, 2.92, 4.303, 9.925, 22.327]],
  [3, [1.638, 2.353, 3.182, 5.841, 10.215]],
  [10, [1.372, 1.812, 2.228, 3.169, 4.144]],
  [29, [1.311, 1.699, 2.045, 2.756, 3.396]],
  [30, [1.31, 1.697, 2.042, 2.75, 3.385]],
])("Student's t for %i degrees of freedom is as in the tables", (degrees, row) => {
  expect(CONFIDENCES.map((confidence) => Number(studentQuantile(confidence, degrees).toFixed(3)))).toEqual(row);
});

test('the normal quantile is as in the tables', () => {
  expect(CONFIDENCES.map((confidence) => Number(normalQuantile(confidence).toFixed(3)))).toEqual([
    1.282, 1.645, 1.96, 2.576, 3.09,
  ]);
});

test.each([Number.MIN_VALUE, 1 - Number.EPSILON / 2])('a confidence of %d has finite quantiles', (confidence) => {
  for (const quantile of [normalQuantile(confidence), studentQuantile(confidence, 1), studentQuantile(confidence, 30)])
    expect(quantile).toSatisfy(Number.isFinite);
});
