// Which stored objects a state or a change names. Vacuum spares those.

import { keysOf } from '../../storage/objects.ts';
import type { DataFile } from '../files/data-file.ts';
import type { Contents, DatasetChange } from './dataset-state.ts';

const objectsOfSidecars = (derived: DataFile['derived'] = {}): string[] =>
  Object.values(derived).flatMap(({ file }) => keysOf(file?.blob));

const objectsOfFile = (file: DataFile): string[] => [
  ...keysOf(file.blob),
  ...keysOf(file.skip?.blob),
  ...objectsOfSidecars(file.derived),
];

export function objectsOfContents({ files, memtable, published }: Contents): string[] {
  return [...[...files, ...memtable].flatMap(objectsOfFile), ...(published?.objects ?? [])];
}

export function objectsOfChange(change: DatasetChange): string[] {
  switch (change.kind) {
    case 'write':
      return change.batches.flatMap(objectsOfFile);
    case 'rewrite':
      return [...change.add.flatMap(objectsOfFile), ...change.skips.flatMap(([, skip]) => keysOf(skip.blob))];
    case 'publish':
      return [...change.publication.objects];
    case 'derive':
      return objectsOfSidecars(change.files);
    case 'restore':
      return objectsOfContents(change.contents);
    default:
      return [];
  }
}
