import {
  CreateTableCommand,
  GetTableCommand,
  GlueClient,
  type Table,
  type TableInput,
  UpdateTableCommand,
} from '@aws-sdk/client-glue';
import { conflict } from '#core';
import type { Registration } from '#core/spi';
import { awsUnavailable, clientConfig, isNamed } from './clients.ts';

const HIVE_TYPES: Readonly<Record<string, string>> = { long: 'bigint', bool: 'boolean' };
const ATTEMPTS = 5;

/** Only an entry that Filo made for this dataset is replaced, or one whose dataset was dropped and made again. */
function isOurs({ Parameters = {}, StorageDescriptor }: Table, { location }: Registration): boolean {
  const storeOf = (uri = ''): string => uri.replace(/datasets\/[^/]+\/\d+\/iceberg$/, '');
  return Parameters.published_by === 'filo' && storeOf(StorageDescriptor?.Location) === storeOf(location);
}

async function tryRegister(client: GlueClient, registration: Registration): Promise<void> {
  const { database: DatabaseName, name: Name, location: Location, columns } = registration;
  const { Table: existing } = await client
    .send(new GetTableCommand({ DatabaseName, Name }))
    .catch((error) => (isNamed(error, 'EntityNotFoundException') ? { Table: undefined } : Promise.reject(error)));
  if (existing && !isOurs(existing, registration))
    throw conflict(`Glue already has a table ${DatabaseName}.${Name}, which this store did not publish`);
  const metadata = await registration.metadataLocation();
  if (existing?.Parameters?.metadata_location === metadata) return;
  const TableInput: TableInput = {
    Name,
    TableType: 'EXTERNAL_TABLE',
    Parameters: { table_type: 'ICEBERG', metadata_location: metadata, published_by: 'filo' },
    StorageDescriptor: {
      Location,
      Columns: columns.map(({ name, type }) => ({ Name: name, Type: HIVE_TYPES[type] ?? type })),
    },
  };
  // Glue limits how many old versions of a table it keeps.
  if (existing)
    await client.send(
      new UpdateTableCommand({ DatabaseName, TableInput, VersionId: existing.VersionId, SkipArchive: true }),
    );
  else await client.send(new CreateTableCommand({ DatabaseName, TableInput }));
}

/** Points a Glue table at the newest metadata, which is how Athena finds an Iceberg table. */
export async function registerInGlue(registration: Registration): Promise<void> {
  const client = new GlueClient(clientConfig());
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        return await tryRegister(client, registration);
      } catch (error) {
        if (isNamed(error, 'FiloError')) throw error;
        if (attempt === ATTEMPTS || !isNamed(error, 'ConcurrentModificationException', 'AlreadyExistsException'))
          throw awsUnavailable(`the Glue database ${registration.database}`, error);
      }
    }
  } finally {
    client.destroy();
  }
}
