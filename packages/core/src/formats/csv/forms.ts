// Checking each value's form takes DuckDB a third of the time in which it reads a file. The scan passes over every byte
// anyway, and can show at no further cost that all of a column's values have the form of its first ones.

import type { Form } from '../source/input.ts';
import type { Layout } from './layout.ts';

export const FORM_PATTERNS: Record<Form, string> = {
  integer: String.raw`0|-?[1-9]\d*`,
  instant: String.raw`[1-8]\d\d\d-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?)?`,
};

/** The pattern of a wider row takes too long to compile. */
const MOST_COLUMNS = 256;

const WHOLE = Object.entries(FORM_PATTERNS).map(
  ([form, pattern]) => [form as Form, new RegExp(`^(?:${pattern})$`)] as const,
);

/** For each column, the form of all its values in the sample. */
export function sampledForms({ headings, sample, delimiter }: Layout): (Form | undefined)[] {
  // Another delimiter may be one of a form's own characters.
  if (!',;\t|'.includes(delimiter) || headings.length > MOST_COLUMNS) return [];
  return headings.map((_, index) => {
    if (sample.some(({ isQuoted }) => isQuoted[index])) return undefined;
    const values = sample.flatMap(({ cells }) => cells[index] || []);
    return values.length > 0
      ? WHOLE.find(([, pattern]) => values.every((value) => pattern.test(value)))?.[0]
      : undefined;
  });
}
