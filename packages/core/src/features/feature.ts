// A feature is a folder here, listed in `engine/features.ts`; nothing else imports it. What a feature stores, and the public
// types of its calls, are declared outside its folder, since a store and the `Database` interface are the same in any build.
import type { Environment } from '../common/environment.ts';
import type { Scheduler } from '../maintenance/scheduler.ts';
import type { MaintenanceTask } from '../maintenance/task.ts';
import type { Outcome } from '../query/outcome.ts';
import type { ScanReplacer } from '../query/plan.ts';
import type { Queries } from '../query/queries.ts';
import type { NameDefaults } from '../schema/names.ts';
import type { Extension, Grammar } from '../sql/statement.ts';
import type { Lake } from '../storage/lake.ts';
import type { Operation } from '../storage/operation.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { Tables } from '../table/tables.ts';
import type { FeatureCalls } from './calls.ts';

/** What a feature may build on. */
export interface Services {
  readonly env: Environment;
  readonly catalog: Catalog;
  readonly tables: Tables;
  readonly queries: Queries;
  readonly scheduler: Scheduler;
  readonly lake?: Lake;
}

export interface FeatureStatement extends Extension {
  run(services: Services, op: Operation, defaults: NameDefaults): Promise<Outcome>;
}

export interface Feature {
  /** How to read each of its statements, by their first words. Clients read them too, with no engine. */
  readonly statements?: Grammar<FeatureStatement>;
  /** Is called once for each engine. What it returns owns the feature's caches. */
  start(services: Services): {
    readonly scans?: ScanReplacer;
    readonly tasks?: readonly MaintenanceTask[];
    readonly calls?: Partial<FeatureCalls>;
  };
}
