import type { Environment } from '../common/environment.ts';
import type { Queries } from '../query/queries.ts';
import type { Attachment } from '../schema/attachment.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { Tables } from '../table/tables.ts';

export interface Services {
  readonly env: Environment;
  readonly catalog: Catalog;
  readonly tables: Tables;
  readonly queries: Queries;
}

export interface Defined {
  readonly log: DatasetLog;
  readonly attachment: Attachment;
}
