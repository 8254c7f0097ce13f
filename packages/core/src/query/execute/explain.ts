import { counted } from '../../common/errors.ts';
import { sum } from '../../common/sum.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { freshSidecar } from '../../features/sidecar-files.ts';
import { KIND_NAMES } from '../../schema/attachment.ts';
import { formatKey } from '../../schema/key.ts';
import { expressionNames } from '../../sql/render.ts';
import type { Plan, PrunedRelation } from '../plan.ts';
import { EVIDENCE, type Predicate } from '../prune/prune.ts';
import { countAll, countMatching, type ScanCount, scanStatistics } from '../prune/scan-statistics.ts';

const LONGEST_PREDICATE = 200;

export async function predicateText(duckdb: DuckDB, predicate: Predicate): Promise<string> {
  if (predicate.kind !== 'atom') {
    const parts = await Promise.all(predicate.parts.map((part) => predicateText(duckdb, part)));
    return `(${parts.join(predicate.kind === 'and' ? ' AND ' : ' OR ')})`;
  }
  const texts = await expressionNames(
    duckdb,
    predicate.sources.map(({ expression }) => expression),
  );
  return texts
    .map((text, index) => (predicate.sources[index]?.negated ? `NOT ${text}` : text.replace(/^\((.*)\)$/s, '$1')))
    .join(' AND ');
}

/** What each part of the predicate would prune alone, by each kind of evidence. */
async function pruningLines(duckdb: DuckDB, { snapshot: { state }, predicate }: PrunedRelation): Promise<string[]> {
  const lines: string[] = [];
  for (const part of predicate.kind === 'and' ? predicate.parts : [predicate]) {
    let before: ScanCount = countAll(state);
    for (const evidence of EVIDENCE) {
      const after = countMatching(state, part, evidence);
      if (after.chunksets === before.chunksets) continue;
      const pruned = `${counted(before.partitions - after.partitions, 'partition')}, ${counted(before.chunksets - after.chunksets, 'chunkset')}`;
      const text = await predicateText(duckdb, part);
      lines.push(
        `  pruned by ${evidence}: ${pruned}, with ${text.length > LONGEST_PREDICATE ? `${text.slice(0, LONGEST_PREDICATE)}…` : text}`,
      );
      before = after;
    }
  }
  return lines.length > 0 ? lines : ['  nothing pruned'];
}

function shortcutLines({ snapshot: { state }, cover, sample }: PrunedRelation): string[] {
  const derivation = cover?.projection ?? sample;
  if (!derivation) return [];
  const ready = state.files.filter((file) => freshSidecar(file, derivation, file.skip?.id)?.file).length;
  return [
    `  from ${KIND_NAMES[derivation.kind]} ${derivation.name}, which is stored for ${ready} of ${counted(state.files.length, 'file')}`,
  ];
}

export async function explain({ session, relations }: Plan): Promise<string[]> {
  const lines: string[] = [];
  for (const relation of relations) {
    const {
      label,
      snapshot: { commit, state },
    } = relation;
    const { definition, memtable } = state;
    const columns = relation.columns.filter((column) => definition.columns.includes(column));
    const { total, read } = scanStatistics(relation);
    lines.push(
      `scan ${label} at commit ${commit}`,
      ...shortcutLines(relation),
      `  partition keys: ${definition.partitionKeys.map((key) => formatKey(key, definition.columns)).join(', ')}`,
      `  columns: ${columns.map(({ name }) => name).join(', ') || 'none'} (${columns.length} of ${definition.columns.length})`,
      `  partitions: ${read.partitions} of ${total.partitions}`,
      `  chunksets: ${read.chunksets} of ${total.chunksets}`,
      ...(memtable.length > 0
        ? [
            `  memtable: ${counted(
              sum(memtable, ({ rows }) => rows),
              'row',
            )}`,
          ]
        : []),
      ...(await pruningLines(session.job.duckdb, relation)),
    );
  }
  return lines.length > 0 ? lines : ['no dataset is read'];
}
