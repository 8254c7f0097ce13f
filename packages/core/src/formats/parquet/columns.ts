// Pairs a file's top-level columns with the readings of their leaves.
import { sum } from '../../common/collections.ts';
import { type ArrowSchema, leavesOf } from '../arrow-schema/schema.ts';
import { type UnknownExtension, unknownExtensions, unreadType } from '../arrow-schema/types.ts';
import type { Element, Footer } from './footer.ts';
import { readingOf } from './leaves.ts';
import type { NestedLeaf } from './nested.ts';

export interface PlannedLeaf extends NestedLeaf {
  readonly element: Element;
  /** Of its whole column. */
  readonly extensions: readonly UnknownExtension[];
}

const GROUPS = new Set([undefined, 'LIST', 'MAP']);

/** DuckDB reads a variant's several columns as one value. */
function leafElements(element: Element, above: readonly string[]): { element: Element; path: string[] }[] {
  const path = [...above, element.name];
  if (element.children.length === 0 || !GROUPS.has(element.annotation)) return [{ element, path }];
  return element.children.flatMap((child) => leafElements(child, path));
}

const storedCount = ({ children }: Element): number => (children.length === 0 ? 1 : sum(children, storedCount));

/** The leaves of each top-level column. `footers` are those of files that share a schema. */
export function planColumns(
  file: string | undefined,
  footers: readonly Footer[],
  arrow: ArrowSchema | undefined,
): PlannedLeaf[][] {
  const byName = new Map(arrow?.fields.map((field) => [field.name, field]));
  let first = 0;
  return (footers[0]?.columns ?? []).map((column) => {
    const [index, leaves] = [first, leafElements(column, [])];
    first += storedCount(column);
    const field = byName.get(column.name);
    const described = field ? leavesOf(field) : [];
    // A tool that rewrites a file may carry over an Arrow schema that no longer describes it.
    const hints = described.length === leaves.length ? described : [];
    const extensions = field && hints.length > 0 ? unknownExtensions(field) : [];
    const isNested = column.children.length > 0;
    const needsNanos = (): boolean => isNested || !footers.every((footer) => footer.isNeverNegative(index));
    return leaves.map(({ element, path }, place) => {
      const reading = readingOf(element, hints[place], needsNanos);
      if (reading.refused && (isNested || !reading.counts)) throw unreadType(file, column.name, reading.refused);
      return { element, path, reading, extensions };
    });
  });
}
