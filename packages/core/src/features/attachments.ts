// CREATE, DROP and SHOW for whatever a feature attaches to a dataset: a continuous query, sample table or projection.

import { hasCode, invalid } from '../common/errors.ts';
import { DONE, type Outcome } from '../query/outcome.ts';
import { type Attachment, type AttachmentKind, KIND_NAMES } from '../schema/attachment.ts';
import { type DatasetName, type NameDefaults, parseDatasetName } from '../schema/names.ts';
import { inDatabase } from '../sql/clauses.ts';
import type { Cursor } from '../sql/cursor.ts';
import type { Grammar } from '../sql/statement.ts';
import type { Operation } from '../storage/operation.ts';
import { noSuchAttachment, type OpenAttachment } from '../table/catalog/attachments.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { FeatureStatement, Services } from './feature.ts';

export interface Defined {
  readonly log: DatasetLog;
  readonly attachment: Attachment;
}

export interface Attachable<Kind extends AttachmentKind> {
  readonly kind: Kind;
  /** As in CREATE PROJECTION and SHOW PROJECTIONS. */
  readonly words: readonly [one: string, many: string];
  /** Reads what follows the name in a CREATE, and gives the way to check and define it. */
  read(
    cursor: Cursor,
  ): (services: Services, op: Operation, name: DatasetName, defaults: NameDefaults) => Promise<Defined>;
  created(services: Services, log: DatasetLog): Promise<unknown>;
  show(found: readonly OpenAttachment<Kind>[], services: Services): Outcome | Promise<Outcome>;
}

const statement = (onlyReads: boolean, run: FeatureStatement['run']): FeatureStatement => ({
  kind: 'extension',
  onlyReads,
  run,
});

export function attachmentStatements<Kind extends AttachmentKind>(
  feature: Attachable<Kind>,
): Grammar<FeatureStatement> {
  const { kind, words, read, created, show } = feature;
  const [one, many] = words;
  const nameOf = (text: string, { database }: NameDefaults): DatasetName => {
    if (/@\d+$/.test(text)) throw invalid(`a ${KIND_NAMES[kind]} has no versions; its table has`);
    return parseDatasetName(text, { database });
  };
  return {
    [`CREATE ${one}`](cursor) {
      const ifNotExists = cursor.accept('IF NOT EXISTS');
      const text = cursor.dataset();
      const define = read(cursor);
      return statement(false, async (services, op, defaults) => {
        const [{ attachments }, name] = [services.catalog, nameOf(text, defaults)];
        const isDone = async (): Promise<boolean> => ifNotExists && (await attachments.find(kind, name)) !== undefined;
        if (await isDone()) return DONE;
        const { log, attachment } = await define(services, op, name, defaults);
        await attachments.add(name.database, log, attachment).catch(async (error) => {
          if (!hasCode(error, 'conflict') || !(await isDone())) throw error;
        });
        return created(services, log).then(() => DONE);
      });
    },
    [`DROP ${one}`](cursor) {
      const ifExists = cursor.accept('IF EXISTS');
      const text = cursor.dataset();
      return statement(false, async ({ catalog }, _, defaults) => {
        const name = nameOf(text, defaults);
        if (!(await catalog.attachments.drop(kind, name)) && !ifExists) throw noSuchAttachment(kind, name);
        return DONE;
      });
    },
    [`SHOW ${many}`](cursor) {
      const given = inDatabase(cursor);
      return statement(true, async (services, _, { database }) => {
        const { catalog } = services;
        return show(await catalog.attachments.list(kind, await catalog.existingDatabase(given ?? database)), services);
      });
    },
  };
}
