import { createHash } from 'node:crypto';
import { present, unavailable } from '../../common/errors.ts';
import { type Context, withJob } from '../../context.ts';
import { formatDatasetName } from '../../schema/names.ts';
import type { Lake } from '../../storage/lake.ts';
import { requireLake } from '../../storage/lake.ts';
import type { DatasetLog, DefinedState } from '../../table/log/dataset-log.ts';
import { fileVersion } from '../../table/rewrites.ts';

export interface Published {
  /** What an Iceberg reader opens. */
  metadataLocation: string;
  /** The commit that it shows. */
  commit: number;
  rows: number;
  /** Its name in Glue, with the setting `glueDatabase`. */
  glueTable?: string;
}

/** A store that has moved must be published again, since the metadata holds whole addresses. */
const digestOf = (lake: Lake, { definition, files }: DefinedState): string =>
  createHash('sha256')
    .update(JSON.stringify([lake.uriOf(''), definition.columns, files.map(fileVersion)]))
    .digest('base64');

export const publishingIsDue = ({ lake }: Context, state: DefinedState): boolean =>
  Boolean(lake && state.definition.publish && state.published?.digest !== digestOf(lake, state));

/** Athena takes only lower case, and neither "." nor "@". */
const glueName = ({ dataset }: DatasetLog): string =>
  formatDatasetName(dataset).toLowerCase().replace('.', '__').replace('@', '__v');

async function register(
  { settings: { glueDatabase: database } }: Context,
  lake: Lake,
  log: DatasetLog,
): Promise<string | undefined> {
  if (!database) return undefined;
  const [name, { columns }] = [glueName(log), (await log.current()).state.definition];
  const metadataLocation = async (): Promise<string> => present((await log.current()).state.published).metadataLocation;
  await lake.register?.({ database, name, location: lake.uriOf(`${log.name}/iceberg`), columns, metadataLocation });
  return `${database}.${name}`;
}

/** Publishes the flushed files, unless that has been done. Its commit is what makes vacuum spare them. */
export async function publish(context: Context, log: DatasetLog): Promise<Published> {
  const lake = requireLake(context);
  const head = await log.current();
  const digest = digestOf(lake, head.state);
  let { published } = head.state;
  if (published?.digest !== digest) {
    const { writeTable } = await import('./write-table.ts');
    const publication = { ...(await withJob(context, (job) => writeTable(job, log, lake, head))), digest };
    const { state } = await log.commit(({ floor, published: other }) => {
      if (other && other.commit >= head.commit) return undefined;
      if (floor > head.commit) throw unavailable(`${log.label} was vacuumed while it was being published; try again`);
      return { kind: 'publish', publication };
    });
    published = state.published;
  }
  const { metadataLocation, commit, rows } = present(published);
  return { metadataLocation, commit, rows, glueTable: await register(context, lake, log) };
}
