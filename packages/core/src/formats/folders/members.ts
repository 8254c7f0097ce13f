// Which files of a folder, a glob or a zip hold rows, and in what order.

import { counted, shown } from '../../common/errors.ts';
import { about, badInput } from '../source/input.ts';

export interface Member {
  /** With `/` between its parts. */
  readonly path: string;
  readonly bytes: number;
}

/** What Hadoop, Spark and Dask leave beside their output. */
const MARKER = /(^|\/)(_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|_temporary\/.*|[^/]*\.crc)$/;
/** As in Hive, except that a partition's name may start with anything. */
const HIDDEN = /(^|\/)(\.(?!\.?\/)|_(?![^/]*=[^/]*\/))/;
const NO_ROWS = /(^|\/)((readme|licen[cs]e)(\.(txt|rst))?|[^/]*\.(md|pdf)|thumbs\.db|desktop\.ini|~\$[^/]*)$/i;

/** Their folders keep files of rows that have been deleted or replaced. */
const TABLE_FORMATS = [
  [/(^|\/)_delta_log\//, 'a Delta Lake table'],
  [/(^|\/)\.hoodie\//, 'a Hudi table'],
  [/(^|\/)metadata\/[^/]*\.metadata\.json$/, 'an Iceberg table'],
] as const;

const NAMES_IN_NOTE = 3;

export const isMarker = (path: string): boolean => MARKER.test(path);

/** With `isChosen`, a pattern has picked the files, and only markers are left out. */
export function dataFiles<T extends Member>(
  name: string | undefined,
  members: readonly T[],
  isChosen = false,
): { files: T[]; notes: string[] } {
  const table = !isChosen && TABLE_FORMATS.find(([mark]) => members.some(({ path }) => mark.test(path)));
  if (table) throw badInput(name, `this holds ${table[1]}, whose files are not its rows; export it as Parquet`);
  const isData = ({ path, bytes }: T): boolean =>
    !isMarker(path) && (isChosen || (bytes > 0 && !HIDDEN.test(path) && !NO_ROWS.test(path)));
  // Later rows win, so part-10 must follow part-9.
  const { compare } = new Intl.Collator('en', { numeric: true });
  const sorted = members.toSorted((a, b) => compare(a.path, b.path) || (a.path < b.path ? -1 : 1));
  const [files, others] = [sorted.filter(isData), sorted.filter((member) => !isData(member))];
  if (files.length === 0) throw badInput(name, 'this holds no file of rows');
  if (others.length === 0) return { files, notes: [] };
  const names = others.slice(0, NAMES_IN_NOTE).map(({ path }) => shown(path));
  if (others.length > NAMES_IN_NOTE) names.push('…');
  const note = `left out ${counted(others.length, 'file')} as hidden, empty or not data: ${names.join(', ')}`;
  return { files, notes: [about(name, note)] };
}
