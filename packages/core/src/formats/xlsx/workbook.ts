// The parts of a workbook around its sheets.
import { posix } from 'node:path';
import { shown } from '../../common/errors.ts';
import type { ZipEntry } from '../containers/zip.ts';
import { type NumberKind, numberKind } from './dates.ts';
import type { SharedStrings } from './shared-strings.ts';
import { type Attributes, readXml } from './xml.ts';

export interface Sheet {
  readonly name: string;
  readonly entry: ZipEntry;
}

export interface Workbook {
  readonly sheets: readonly Sheet[];
  readonly strings: SharedStrings;
  /** What a number means, by the index of its cell's style. */
  readonly styles: readonly NumberKind[];
  readonly is1904: boolean;
  /** Its writer asks that formulas be calculated on opening, so their stored values may be placeholders. */
  readonly isUncalculated: boolean;
}

const isTrue = (text: string | undefined): boolean => text === '1' || text === 'true';

async function readStyles(entry: ZipEntry | undefined): Promise<NumberKind[]> {
  const codes = new Map<number, string | undefined>();
  const formats: number[] = [];
  let list = '';
  if (entry)
    await readXml(entry, {
      open(element, { numFmtId, formatCode }) {
        if (element === 'numFmts' || element === 'cellXfs') list = element;
        else if (element === 'numFmt' && list === 'numFmts') codes.set(Number(numFmtId), formatCode);
        else if (element === 'xf' && list === 'cellXfs') formats.push(Number(numFmtId ?? 0));
      },
      close(element) {
        if (element === list) list = '';
      },
    });
  return formats.map((id) => numberKind(id, codes.get(id)));
}

/** Fills `strings`, which the caller closes. */
export async function readWorkbook(entries: readonly ZipEntry[], strings: SharedStrings): Promise<Workbook> {
  const parts = new Map(entries.map((entry) => [entry.path.toLowerCase(), entry]));
  const partAt = (path: string): ZipEntry => {
    const part = parts.get(path.toLowerCase());
    if (!part) throw new Error(`it has no ${shown(path)}`);
    return part;
  };
  const linksOf = async (folder: string, file: string) => {
    const links: { id?: string; type: string; path: string }[] = [];
    await readXml(partAt(posix.join(folder, '_rels', `${file}.rels`)), {
      open(element, { Id, Type = '', Target = '' }) {
        const path = posix.resolve('/', folder, Target).slice(1);
        if (element === 'Relationship') links.push({ id: Id, type: posix.basename(Type), path });
      },
    });
    return links;
  };

  const roots = parts.has('_rels/.rels') ? await linksOf('', '') : [];
  const main = roots.find(({ type }) => type === 'officeDocument')?.path ?? 'xl/workbook.xml';
  if (main.endsWith('.bin')) throw new Error('it is an .xlsb workbook; save it as .xlsx');
  if (/^(word|ppt)\//.test(main)) throw new Error('it is a Word or PowerPoint document');
  const links = await linksOf(posix.dirname(main), posix.basename(main));
  const linked = (type: string): ZipEntry | undefined => {
    const link = links.find((each) => each.type === type);
    return link && parts.get(link.path.toLowerCase());
  };

  const sheets: Sheet[] = [];
  let [is1904, isUncalculated] = [false, false];
  const addSheet = (attributes: Attributes): void => {
    const id = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1];
    const link = links.find((each) => each.id === id);
    if (!link) throw new Error(`sheet ${shown(attributes.name ?? '')} is missing`);
    if (link.type === 'worksheet') sheets.push({ name: attributes.name ?? '', entry: partAt(link.path) });
  };
  await readXml(partAt(main), {
    open(element, attributes) {
      if (element === 'workbookPr') is1904 ||= isTrue(attributes.date1904);
      else if (element === 'calcPr') isUncalculated = isTrue(attributes.fullCalcOnLoad);
      else if (element === 'sheet') addSheet(attributes);
    },
  });
  const styles = await readStyles(linked('styles'));
  const shared = linked('sharedStrings');
  if (shared) await strings.load(shared);
  return { sheets, strings, styles, is1904, isUncalculated };
}
