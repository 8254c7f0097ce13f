// Turns the folders and globs of an import into their files, before any file is read.
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, isAbsolute, join } from 'node:path';
import { counted, hasCode, invalid, notFound } from '../../common/errors.ts';
import type { Input } from '../registry.ts';
import { dataFiles, isMarker, type Member } from './members.ts';

/** Follows links. A folder that cannot be read fails the walk, where a glob would pass over it. */
async function walk(folder: string, above: readonly string[] = []): Promise<Member[]> {
  const real = await realpath(folder);
  if (above.includes(real)) throw invalid(`${folder} is a link to a folder that holds it`);
  const members: Member[] = [];
  for (const name of await readdir(folder)) {
    // A broken link is listed, and is refused later unless it is hidden.
    const info = await stat(join(folder, name)).catch(() => undefined);
    if (!info?.isDirectory()) members.push({ path: name, bytes: info?.size ?? 1 });
    else
      for (const { path, bytes } of await walk(join(folder, name), [...above, real]))
        members.push({ path: `${name}/${path}`, bytes });
  }
  return members;
}

async function inFolder(folder: string): Promise<{ paths: string[]; notes: string[] }> {
  const members = await walk(folder).catch((error: NodeJS.ErrnoException) => {
    throw hasCode(error, 'EACCES') ? invalid(`there is no permission to read ${error.path}`) : error;
  });
  const { files, notes } = dataFiles(folder, members);
  return { paths: files.map(({ path }) => `${folder.replace(/\/+$/, '')}/${path}`), notes };
}

/** Undefined for a path that names one file, or nothing. */
async function filesAt(source: string): Promise<{ paths: string[]; notes: string[] } | undefined> {
  const info = await stat(source).catch(() => undefined);
  if (info) return info.isDirectory() ? inFolder(source) : undefined;
  const { glob, isDynamicPattern } = await import('tinyglobby');
  if (!isDynamicPattern(source)) return undefined;
  const found = await glob(source, { absolute: isAbsolute(source), expandDirectories: false, onlyFiles: false });
  if (found.length === 0) throw notFound(`no file matches ${source}`);
  const plain = found.filter((path) => !path.endsWith('/'));
  const asMember = (path: string): Member => ({ path, bytes: 0 });
  // Folders count only where nothing else matches but markers, as in `sales/year=*`.
  const folders = found.filter((path) => path.endsWith('/'));
  if (folders.length === 0 || plain.some((path) => !isMarker(path))) {
    const { files, notes } = dataFiles(source, plain.map(asMember), true);
    const missed = folders.filter((folder) => !plain.some((path) => path.startsWith(folder)));
    if (missed.length > 0) notes.push(`${source}: left out ${counted(missed.length, 'folder')}, such as ${missed[0]}`);
    return { paths: files.map(({ path }) => path), notes };
  }
  const { files, notes } = dataFiles(source, found.map(asMember), true);
  const inner = await Promise.all(files.map(({ path }) => inFolder(path)));
  const paths = [...new Set(inner.flatMap((each) => each.paths))];
  return { paths, notes: [...notes, ...inner.flatMap((each) => each.notes)] };
}

/** Puts its files in the place of each folder and glob. The notes say what was left out. */
export async function expandInputs(given: readonly (string | Input)[]): Promise<{ inputs: Input[]; notes: string[] }> {
  if (!Array.isArray(given) || given.length === 0) throw invalid('give an array of at least one file');
  const inputs: Input[] = [];
  const notes: string[] = [];
  for (const each of given) {
    const input: Input = typeof each === 'string' ? { source: each } : each;
    // A shell has expanded `out/*` before Filo sees it.
    if (given.length > 1 && typeof input.source === 'string' && isMarker(basename(input.source))) {
      notes.push(`left out ${input.source} as not data`);
      continue;
    }
    const found = typeof input.source === 'string' ? await filesAt(input.source) : undefined;
    if (!found) inputs.push(input);
    for (const source of found?.paths ?? []) inputs.push({ ...input, source, name: source });
    notes.push(...(found?.notes ?? []));
  }
  if (inputs.length === 0) throw invalid('none of the files holds rows');
  return { inputs, notes };
}

export const withNotes = <T extends { notes?: string[] }>(result: T, notes: readonly string[]): T =>
  notes.length > 0 ? { ...result, notes: [...notes, ...(result.notes ?? [])] } : result;
